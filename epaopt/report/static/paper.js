// Lays the page out for paper, whatever the window's width and the map's zoom.

const PAPER = { whole: 1040, half: 498, map: [700, 500], detail: [870, 580], sharpness: 3 }; // see page.css
const MOST_DETAILS = 16;

// The whole network, and lettered details: the part on screen, and those where labels need more room.
function printMap(map) {
  const { painter, layer, data } = map;
  const [width, height] = PAPER.map;
  const whole = viewOf([0, 0, ...data.extent], width, height);
  const pen = freshPen(map.canvas, width, height, PAPER.sharpness);
  const listed = painter.listed(layer);
  const { missed } = painter.layOut(pen, layer, whole, width, height);
  const mayFit = missed.length <= (MOST_DETAILS * PAPER.detail[0] * PAPER.detail[1]) / AREA_PER_LABEL;
  const needed = missed.length && mayFit ? detailsOf(missed, map, pen, whole.scale) : [];
  const allFit = mayFit && needed.length <= MOST_DETAILS;
  const details = allFit ? needed : [];
  if (!map.isWhole) {
    const { scale, x, y } = map.view;
    const box = [-x / scale, (y - map.height) / scale, (map.width - x) / scale, y / scale];
    details.unshift({ box, view: viewOf(box, ...PAPER.detail, 0), listed, title: "the part shown on screen" });
  }

  painter.paint(pen, layer, whole, width, height);
  details.forEach((detail, k) => frame(pen, painter, detail.box, (detail.letter = String.fromCharCode(65 + k))));
  const said = details.length ? ["This is the whole network. Each lettered frame is enlarged below."] : [];
  if (!allFit) said.push(`${missed.length.toLocaleString("en")} IDs do not fit; zoom in before printing to get those of one part.`);
  map.part(".labelling").textContent = said.join(" ");
  map.sheets.replaceChildren(
    ...details.map(({ view, listed, letter, title }) => {
      const canvas = element("canvas");
      painter.paint(freshPen(canvas, ...PAPER.detail, 2), layer, view, ...PAPER.detail, listed);
      return element("figure", element("h3", `Detail ${letter}${title ? `: ${title}` : ""}`), canvas);
    }),
  );
}

// Halves the elements until each part has room for its labels.
function detailsOf(listed, map, pen, wholeScale) {
  const { painter, layer } = map;
  const box = boxOf(listed.flatMap((element) => painter.gridPlaceOf(element)));
  const view = viewOf(box, ...PAPER.detail, 50, Math.max(3 * wholeScale, 120 / painter.typicalSpan));
  if (listed.length === 1 || !painter.layOut(pen, layer, view, ...PAPER.detail, listed).missed.length) return [{ box, view, listed }];
  const axis = (box[2] - box[0]) / PAPER.detail[0] > (box[3] - box[1]) / PAPER.detail[1] ? 0 : 1;
  const onwards = (element) => painter.gridPlaceOf(element)[axis] * (axis ? -1 : 1);
  const sorted = [...listed].sort((one, other) => onwards(one) - onwards(other));
  const halves = [sorted.slice(0, sorted.length >> 1), sorted.slice(sorted.length >> 1)];
  return halves.flatMap((half) => detailsOf(half, map, pen, wholeScale));
}

function frame(pen, painter, [west, south, east, north], letter) {
  const within = (value, most) => Math.min(Math.max(value, 5), most - 5);
  const [[left, top], [right, bottom]] = [painter.pixel(west, north), painter.pixel(east, south)].map(([x, y]) => [
    within(x, painter.width),
    within(y, painter.height),
  ]);
  Object.assign(pen, { strokeStyle: INK, fillStyle: INK, lineWidth: 0.8 });
  pen.strokeRect(left - 3, top - 3, right - left + 6, bottom - top + 6);
  pen.fillRect(left - 3, top - 3, 15, 15);
  Object.assign(pen, { font: FONTS.node, fillStyle: "white", textAlign: "center" });
  pen.fillText(letter, left + 4.5, top + 9);
}

function layOutForPaper(map, charts) {
  // Firefox cannot be told not to break after a heading, but it does keep a block whole.
  for (const heading of document.querySelectorAll("section > h2")) {
    const next = heading.nextElementSibling;
    if (!next?.matches("figure, .short, .pair, #map")) continue;
    const block = Object.assign(element("div"), { className: "kept" });
    heading.before(block);
    block.append(heading, next);
  }
  addEventListener("beforeprint", () => {
    if (map) printMap(map);
    for (const chart of charts) {
      const isHalf = chart.closest(".pair")?.children.length > 1;
      Plotly.relayout(chart, { width: isHalf ? PAPER.half : PAPER.whole, height: parseFloat(chart.style.height) });
    }
  });
  const restore = () => {
    map?.paint();
    for (const chart of charts) Plotly.relayout(chart, { width: null, autosize: true });
  };
  addEventListener("afterprint", () => requestAnimationFrame(restore)); // Firefox still has the paper's layout
}
