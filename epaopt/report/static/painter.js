// Paints one map (see map_data.py) on a 2D canvas. A view is { scale, x, y }: pixels per step of the grid,
// and the pixel at which the grid's origin lies.
"use strict";

const INK = "#1c2b36";
const RED = "#c4262e";
const MOST_NAMED = 8; // nodes of one kind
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

class Painter {
  constructor(data) {
    this.data = data;
    this.freeSides = {};
    this.boxes = data.paths.map(boxOf);
    const spans = this.boxes.map(([left, low, right, high]) => Math.hypot(right - left, high - low));
    this.typicalSpan = spans.sort((a, b) => a - b)[spans.length >> 1] || Math.max(...data.extent) / 100;
  }

  paint(pen, layer, view, width, height) {
    Object.assign(this, { view, width, height });
    // Lines and dots thin out where the links are only a few pixels long.
    const weight = Math.min(1, Math.max(0.42, Math.sqrt((this.typicalSpan * view.scale) / 22)));
    for (const part of layer.pipes) this.lines(pen, part.members, part.color, part.weight * weight);
    for (const members of Object.values(this.data.devices)) this.lines(pen, members, INK, 1.2);
    if (this.typicalSpan * view.scale > 40) this.dots(pen, this.data.node.ids.keys(), "#5b6b78", 2);
    for (const part of layer.nodes) this.dots(pen, part.members, part.color, part.weight * weight ** 1.3);
    this.marks(pen, weight);
  }

  marks(pen, weight) {
    const { data } = this;
    this.lines(pen, Object.keys(data.link.faults), RED + "70", 9 * weight);
    for (const node in data.node.faults) SYMBOLS.Violation(pen, ...this.nodeAt(node), weight);
    const failing = Object.keys(data.node.faults);
    if (failing.length <= MOST_NAMED) for (const node of failing) this.name(pen, node);
    for (const [name, links] of Object.entries(data.devices)) {
      for (const link of links) SYMBOLS[name](pen, ...this.middleOf(link));
    }
    for (const [name, nodes] of Object.entries(data.symbols)) {
      for (const node of nodes) SYMBOLS[name](pen, ...this.nodeAt(node));
      if (nodes.length <= MOST_NAMED) for (const node of nodes) this.name(pen, node);
    }
  }

  name(pen, node) {
    const [x, y] = this.nodeAt(node);
    const [east, north] = (this.freeSides[node] ??= this.freeSide(node));
    const side = x > this.width - 60 ? -1 : x < 60 ? 1 : east;
    Object.assign(pen, { font: "600 12px Arial, sans-serif", textAlign: side > 0 ? "left" : "right" });
    Object.assign(pen, { fillStyle: INK, strokeStyle: "white", lineWidth: 3.5 });
    const label = [this.data.node.ids[node], x + 9 * side, y + 4 - 11 * north];
    pen.strokeText(...label);
    pen.fillText(...label);
  }

  // The corner of a node that faces away from its links.
  freeSide(node) {
    const [x, y] = this.data.points.slice(2 * node, 2 * node + 2);
    const away = [1e-6, 1e-6];
    for (const path of this.data.paths) {
      for (const [end, next] of [[0, 2], [path.length - 2, path.length - 4]]) {
        if (path[end] !== x || path[end + 1] !== y) continue;
        const angle = Math.atan2(y - path[next + 1], x - path[next]);
        away[0] += Math.cos(angle);
        away[1] += Math.sin(angle);
      }
    }
    return away.map(Math.sign);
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

  middleOf(link) {
    const path = this.data.paths[link];
    const k = 2 * ((path.length - 4) >> 2);
    return this.pixel((path[k] + path[k + 2]) / 2, (path[k + 1] + path[k + 3]) / 2);
  }

  // The element at a pixel, as { kind, at }, or null. A node has a head start on the links that meet in it.
  pick(x, y, reach = 9) {
    let best = { distance: reach, found: null };
    const offer = (distance, kind, at) => {
      if (distance < best.distance) best = { distance, found: { kind, at } };
    };
    const headStart = Math.min(6, (this.typicalSpan * this.view.scale) / 4);
    this.data.node.ids.forEach((_, node) => {
      const [across, down] = this.nodeAt(node);
      offer(Math.hypot(across - x, down - y) - headStart, "node", node);
    });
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

function toSegment(x, y, x0, y0, x1, y1) {
  const [dx, dy] = [x1 - x0, y1 - y0];
  const along = Math.min(1, Math.max(0, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1)));
  return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
}
