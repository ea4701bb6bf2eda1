// Paints one map (see map_data.py) on a 2D canvas. A view is { scale, x, y }: pixels per step of the grid,
// and the pixel at which the grid's origin lies.
"use strict";

const INK = "#1c2b36";
const MUTED = "#5b6b78";
const RED = "#c4262e";
const MOST_NAMED = 8; // nodes of one kind
const MOST_FAILING_NAMED = 30;
const SHORT = 8; // pixels; a labelled pipe that is shorter is drawn as a dot
const BATCH = 100; // without a graphics card, one huge path takes far longer than many small ones

const SYMBOLS = {
  Reservoir: (pen, x, y) => polygon(pen, x, y, [-7, -5, 7, -5, 4.5, 5, -4.5, 5], INK, "white"),
  Tank: (pen, x, y) => polygon(pen, x, y, [-4.5, -6, 4.5, -6, 4.5, 6, -4.5, 6], INK, "white"),
  Pump: (pen, x, y) => polygon(pen, x, y, [0, -5.5, 5.5, 4.5, -5.5, 4.5], "white", INK),
  Valve: (pen, x, y) => polygon(pen, x, y, [-5, -3.5, 5, 3.5, 5, -3.5, -5, 3.5], "white", INK),
  "Critical node": (pen, x, y) => {
    ring(pen, x, y, 7.5, INK, 1.5);
    ring(pen, x, y, 1, INK, 2.5);
  },
  Violation: (pen, x, y, weight = 1) => ring(pen, x, y, 8 * weight ** 1.3, RED, 1.6 * weight),
};

function polygon(pen, x, y, corners, fill, edge) {
  pen.beginPath();
  for (let k = 0; k < corners.length; k += 2) pen.lineTo(x + corners[k], y + corners[k + 1]);
  pen.closePath();
  Object.assign(pen, { fillStyle: fill, strokeStyle: edge, lineWidth: 1.3 });
  pen.fill();
  pen.stroke();
}

function ring(pen, x, y, radius, color, width) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { strokeStyle: color, lineWidth: width });
  pen.stroke();
}

// Clears a canvas, and returns a pen that works in CSS pixels.
function freshPen(canvas, width, height, ratio) {
  const [across, down] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return Object.assign(pen, { lineCap: "round", lineJoin: "round" });
}

// The view that centres a box of the grid: west, south, east, north.
function viewOf([west, south, east, north], width, height, padding = 42, mostScale = Infinity) {
  const fitting = Math.min((width - Math.min(2.5 * padding, width / 6)) / (east - west), (height - 2 * padding) / (north - south), mostScale);
  const scale = Math.max(1e-9, fitting);
  return { scale, x: (width - (west + east) * scale) / 2, y: (height + (south + north) * scale) / 2 };
}

class Painter {
  constructor(data) {
    this.data = data;
    this.clearSides = {};
    this.boxes = data.paths.map(boxOf);
    const spans = this.boxes.map(spanOf);
    this.typicalSpan = spans.sort((a, b) => a - b)[spans.length >> 1] || Math.max(...data.extent) / 100;
  }

  // The elements that a table of the page lists, and that this layer is about.
  listed(layer) {
    if (layer.key === "fire") return layer.nodes.flatMap(({ members }) => members.map((at) => ({ kind: "node", at }))).reverse();
    return layer.nodes.length ? [] : this.data.changed.map((at) => ({ kind: "link", at }));
  }

  layOut(pen, layer, view, width, height, listed = this.listed(layer)) {
    Object.assign(this, { view, width, height });
    const few = (nodes, most) => (nodes.length <= most ? nodes : []);
    const failing = few(Object.keys(this.data.node.faults).map(Number), MOST_FAILING_NAMED);
    const named = [...Object.values(this.data.symbols).flatMap((nodes) => few(nodes, MOST_NAMED)), ...failing].map((at) => ({ kind: "node", at }));
    return (this.labels = new Labels(this, pen, named, listed));
  }

  paint(pen, layer, view, width, height, listed) {
    const labels = this.layOut(pen, layer, view, width, height, listed);
    const isShort = ({ kind, at }) => kind === "link" && spanOf(this.boxes[at]) * view.scale < SHORT;
    const short = labels.placed.map(({ element }) => element).filter(isShort).map(({ at }) => at);
    // Lines and dots thin out where the links are only a few pixels long.
    const weight = Math.min(1, Math.max(0.42, Math.sqrt((this.typicalSpan * view.scale) / 22)));
    for (const part of layer.pipes) this.lines(pen, part.members, part.color, part.weight * weight);
    for (const members of Object.values(this.data.devices)) this.lines(pen, members, INK, 1.2);
    if (this.typicalSpan * view.scale > 40) this.dots(pen, this.data.node.ids.keys(), MUTED, 2);
    for (const part of layer.nodes) this.dots(pen, part.members, part.color, part.weight * weight ** 1.3);
    for (const link of short) ring(pen, ...this.middleOf(link), 2, layer.pipes.find(({ members }) => members.includes(link)).color, 4);
    this.marks(pen, weight);
    labels.paint();
  }

  marks(pen, weight) {
    const { data } = this;
    this.lines(pen, Object.keys(data.link.faults), RED + "70", 9 * weight);
    for (const node in data.node.faults) SYMBOLS.Violation(pen, ...this.nodeAt(node), weight);
    for (const [name, links] of Object.entries(data.devices)) {
      for (const link of links) SYMBOLS[name](pen, ...this.middleOf(link));
    }
    for (const [name, nodes] of Object.entries(data.symbols)) {
      for (const node of nodes) SYMBOLS[name](pen, ...this.nodeAt(node));
    }
  }

  // The direction on screen in which a label covers least: across a link, or away from the links of a node.
  clearSide({ kind, at }) {
    if (kind === "node") return (this.clearSides[at] ??= this.awayFromLinks(at));
    const [x0, y0, x1, y1] = this.middleSegment(at);
    return Math.atan2(-Math.abs(x1 - x0), (y0 - y1) * (Math.sign(x1 - x0) || 1));
  }

  // The middle of the widest angle between them; of equal ones, the upper.
  awayFromLinks(node) {
    const [x, y] = this.gridPlaceOf({ kind: "node", at: node });
    const angles = [];
    for (const path of this.data.paths) {
      for (const [end, next] of [[0, 2], [path.length - 2, path.length - 4]]) {
        if (path[end] === x && path[end + 1] === y) angles.push(Math.atan2(y - path[next + 1], path[next] - x));
      }
    }
    angles.sort((one, other) => one - other);
    const gaps = angles.map((angle, k) => {
      const width = (angles[k + 1] ?? angles[0] + 2 * Math.PI) - angle;
      return { middle: angle + width / 2, worth: width - 0.1 * Math.sin(angle + width / 2) };
    });
    return gaps.sort((one, other) => other.worth - one.worth)[0]?.middle ?? -Math.PI / 2;
  }

  lines(pen, links, color, lineWidth) {
    const { scale, x, y } = this.view;
    Object.assign(pen, { strokeStyle: color, lineWidth });
    let count = 0;
    pen.beginPath();
    for (const link of links) {
      if (!this.isNear(link, 0, 0, this.width, this.height)) continue;
      const path = this.data.paths[link];
      pen.moveTo(x + path[0] * scale, y - path[1] * scale);
      for (let k = 2; k < path.length; k += 2) pen.lineTo(x + path[k] * scale, y - path[k + 1] * scale);
      if (++count % BATCH === 0) {
        pen.stroke();
        pen.beginPath();
      }
    }
    pen.stroke();
  }

  dots(pen, nodes, color, radius) {
    pen.fillStyle = color;
    for (const node of nodes) {
      const [x, y] = this.nodeAt(node);
      if (x < -radius || y < -radius || x > this.width + radius || y > this.height + radius) continue;
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }

  // Whether a link's box meets a rectangle of pixels.
  isNear(link, left, top, right, bottom) {
    const { scale, x, y } = this.view;
    const box = this.boxes[link];
    return x + box[2] * scale >= left && x + box[0] * scale <= right && y - box[1] * scale >= top && y - box[3] * scale <= bottom;
  }

  pixel(east, north) {
    return [this.view.x + east * this.view.scale, this.view.y - north * this.view.scale];
  }

  nodeAt(node) {
    return this.pixel(this.data.points[2 * node], this.data.points[2 * node + 1]);
  }

  middleSegment(link) {
    const path = this.data.paths[link];
    const k = 2 * ((path.length - 4) >> 2);
    return path.slice(k, k + 4);
  }

  gridPlaceOf({ kind, at }) {
    if (kind === "node") return this.data.points.slice(2 * at, 2 * at + 2);
    const [x0, y0, x1, y1] = this.middleSegment(at);
    return [(x0 + x1) / 2, (y0 + y1) / 2];
  }

  placeOf(element) {
    return this.pixel(...this.gridPlaceOf(element));
  }

  middleOf(at) {
    return this.placeOf({ kind: "link", at });
  }

  shows(element) {
    const [x, y] = this.placeOf(element);
    return x >= 0 && y >= 0 && x <= this.width && y <= this.height;
  }

  // The element at a pixel, as { kind, at }, or null. A label stands for its element. A node has a head start on
  // the links that meet in it, but not on the middle of a labelled pipe, however short that is.
  pick(x, y, reach = 9) {
    const labelled = this.labels.at(x, y);
    if (labelled) return labelled;
    let best = { distance: reach, found: null };
    const offer = (distance, kind, at) => {
      if (distance < best.distance) best = { distance, found: { kind, at } };
    };
    const headStart = Math.min(6, (this.typicalSpan * this.view.scale) / 4);
    this.data.node.ids.forEach((_, node) => {
      const [across, down] = this.nodeAt(node);
      offer(Math.hypot(across - x, down - y) - headStart, "node", node);
    });
    for (const { element, from } of this.labels.placed) {
      const distance = Math.hypot(from[0] - x, from[1] - y);
      if (element.kind === "link" && distance <= SHORT / 2) offer(distance - SHORT - headStart, "link", element.at);
    }
    this.data.paths.forEach((path, link) => {
      if (!this.isNear(link, x - reach, y - reach, x + reach, y + reach)) return;
      for (let k = 0; k + 2 < path.length; k += 2) {
        offer(toSegment(x, y, ...this.pixel(path[k], path[k + 1]), ...this.pixel(path[k + 2], path[k + 3])), "link", link);
      }
    });
    return best.found;
  }
}

function boxOf(path) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  path.forEach((value, k) => {
    box[k % 2] = Math.min(box[k % 2], value);
    box[2 + (k % 2)] = Math.max(box[2 + (k % 2)], value);
  });
  return box;
}

function spanOf([left, low, right, high]) {
  return Math.hypot(right - left, high - low);
}

function toSegment(x, y, x0, y0, x1, y1) {
  const [dx, dy] = [x1 - x0, y1 - y0];
  const along = Math.min(1, Math.max(0, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1)));
  return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
}
