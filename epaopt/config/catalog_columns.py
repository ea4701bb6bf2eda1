"""The columns that a price list may have, under the names that suppliers give them."""

from epaopt.config.currency import PRICED_LENGTH_OR_PIECE
from epaopt.config.headers import Column
from epaopt.config.quantities import DIAMETER, LENGTH, PRESSURE, Kind
from epaopt.config.roughness import ROUGHNESS

_WORD = r"(?:diameters?|diam|dia|d|ø|size|diametre|diametro|durchmesser)"
_INSIDE = r"(?:inner|inside|internal|interior|interieur|interno|int|actual|hydraulic)"
_OUTSIDE = r"(?:outer|outside|external|exterior|exterieur|externo|ext)"
_COST = r"(?:costs?|prices?|rate|prix|cout|preis|kosten|precio|coste|costo|custo|preco|prezzo)"
ROUGHNESS_NAMES = (
    r"(?:(?:absolute|pipe|new|hazen williams|h w|hw|darcy weisbach|d w|dw|manning s|mannings?) )*"
    r"(?:roughness|rugosite|rauheit|rauigkeit|rugosidad|rugosidade|scabrezza|c|ks|c factor|c value)"
    r"(?: (?:coefficient|coeff|height|c|n|k|ks|h w|hw))*|hazen williams|(?:manning s|mannings?)(?: n)?"
)

INNER = Column(
    "inner_diameter_mm",
    rf"{_INSIDE} ?{_WORD}|{_WORD} {_INSIDE}|innendurchmesser|(?:internal )?bore",
    DIAMETER,
    names_with_unit="id|i d|di|inner|inside",
)
NOMINAL = Column(
    "nominal_diameter_mm",
    rf"(?:nominal|nom)(?: pipe)?(?: {_WORD}| bore)?(?: dn| nps)?|{_WORD} (?:nominal|dn|nps)|dn|nps|nennweite",
    DIAMETER,
)
OUTER = Column(
    "outer_diameter_mm",
    rf"{_OUTSIDE} {_WORD}|{_WORD} {_OUTSIDE}|aussendurchmesser",
    DIAMETER,
    names_with_unit="od|o d",
)
PLAIN = Column("diameter_mm", rf"(?:pipe ?)?{_WORD}", DIAMETER)
PRICE = Column(
    "cost_per_m",
    rf"(?:(?:unit|pipe|installed|total|list|net|capital) ?)*{_COST}(?: unitaire| unitario| per unit length)?",
    PRICED_LENGTH_OR_PIECE,
    is_price=True,
)
NEW_ROUGHNESS = Column("roughness", ROUGHNESS_NAMES, ROUGHNESS)
MATERIAL = Column("material", r"(?:pipe )?materials?|materiau|materiale|werkstoff")
CLASS = Column(
    "pressure_class_m", r"pressure (?:class|rating)(?: pn)?|pn", PRESSURE, names_with_unit="class|rating"
)
CLASS_NAME = Column("class", r"(?:pipe )?(?:class|rating)(?: name)?")
WALL = Column(
    "wall_thickness_mm",
    r"(?:(?:min|minimum|nominal|nom|mean|average|pipe) )?"
    r"(?:wall(?: thickness| thk)?|thickness|epaisseur|espesor|espessura|spessore|wanddicke|wandstarke)"
    r"(?: (?:min|e|en|t|s))*",
    DIAMETER,
    names_with_unit="e|en|e min|t|s|wt|w t|thk",
)
SDR = Column("sdr", r"s?dr|(?:standard )?dimension ratio", Kind("ratio", {}, ""))
PIECE_LENGTH = Column("length_m", r"(?:(?:pipe|piece|coil|roll|standard|laying) )?length", LENGTH)
