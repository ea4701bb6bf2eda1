// Sets IDs on a map so that none covers another. An element is { kind, at }: "node" or "link", and its position.

const LABEL_HEIGHT = 15;
const AREA_PER_LABEL = 4500; // square pixels; denser labels would hide the network
const GAPS = [8, 18, 32, 50, 72]; // from an element to its label
const TURNS = { node: [0, 1, -1, 2, -2, 3, -3, 4], link: [0, 4, 1, -1, 3, -3, 2, -2] }; // eighths, from the clear side
const FONTS = { node: "600 12px Arial, sans-serif", link: "11px Arial, sans-serif" };

class Labels {
  // `named` always get a label. `listed` are those that a table lists; they get one unless they are too many.
  constructor(painter, pen, named, listed) {
    Object.assign(this, { painter, pen, placed: [], taken: [[0, 0, 110, 40]] }); // under the zoom buttons
    const visible = listed.filter((element) => painter.shows(element));
    const wanted = visible.length <= (painter.width * painter.height) / AREA_PER_LABEL ? visible : [];
    const all = [...named.filter((element) => painter.shows(element)), ...wanted];
    for (const [x, y] of all.map((element) => painter.placeOf(element))) this.taken.push([x - 5, y - 5, x + 5, y + 5]);
    const outcomes = new Map();
    const place = (element) => {
      const key = element.kind + element.at;
      if (!outcomes.has(key)) outcomes.set(key, this.place(element));
      return outcomes.get(key);
    };
    all.forEach(place);
    this.missed = visible.filter((element) => !outcomes.get(element.kind + element.at));
  }

  place(element) {
    const { painter, pen } = this;
    const [x, y] = painter.placeOf(element);
    const text = painter.data[element.kind].ids[element.at];
    pen.font = FONTS[element.kind];
    const [across, down] = [pen.measureText(text).width / 2 + 3, LABEL_HEIGHT / 2];
    const clear = painter.clearSide(element);
    for (const gap of GAPS) {
      for (const turn of TURNS[element.kind].map((eighths) => (eighths * Math.PI) / 4)) {
        const [east, south] = [Math.cos(clear + turn), Math.sin(clear + turn)];
        const centre = [x + east * (gap + across), y + south * (gap + down)];
        const box = [centre[0] - across, centre[1] - down, centre[0] + across, centre[1] + down];
        if (box[0] < 0 || box[1] < 0 || box[2] > painter.width || box[3] > painter.height) continue;
        if (this.taken.some((other) => overlap(box, other))) continue;
        this.taken.push(box);
        this.placed.push({ element, text, box, centre, from: [x, y], isFar: gap > GAPS[0] });
        return true;
      }
    }
    return false;
  }

  paint() {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: MUTED, lineWidth: 0.8 });
    for (const { element, from, centre, isFar } of this.placed) {
      if (element.kind === "link" || isFar) pen.stroke(new Path2D(`M${from}L${centre}`));
    }
    for (const { element, text, box } of this.placed) label(pen, element.kind, text, box);
  }

  at(x, y) {
    return this.placed.find(({ box }) => overlap(box, [x, y, x, y]))?.element;
  }
}

// A pipe's ID stands in a frame, and a node's is bold.
function label(pen, kind, text, [left, top, right, bottom]) {
  const middle = [(left + right) / 2, (top + bottom) / 2 + 4];
  Object.assign(pen, { font: FONTS[kind], textAlign: "center", fillStyle: "white" });
  if (kind === "link") {
    Object.assign(pen, { strokeStyle: MUTED, lineWidth: 0.8 });
    pen.fillRect(left, top, right - left, bottom - top);
    pen.strokeRect(left, top, right - left, bottom - top);
  } else {
    Object.assign(pen, { strokeStyle: "white", lineWidth: 4 });
    pen.strokeText(text, ...middle);
  }
  pen.fillStyle = INK;
  pen.fillText(text, ...middle);
}

function overlap(one, other) {
  return one[0] <= other[2] + 1 && other[0] <= one[2] + 1 && one[1] <= other[3] + 1 && other[1] <= one[3] + 1;
}
