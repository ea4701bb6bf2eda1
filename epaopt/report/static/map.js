// The map's controls: designs, modes, legend, zoom and tooltip. Text goes in as text, never as markup.

const MANY_LINKS = 2500; // beyond this, a moving map is a picture of the last one until it comes to rest

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

class NetworkMap {
  constructor(root) {
    this.part = (selector) => root.querySelector(selector);
    this.canvas = this.part("canvas");
    this.designs = JSON.parse(this.part("script").textContent);
    this.picker = this.part("select");
    this.sheets = document.getElementById("map-details");
    this.finder = new Finder(this);
    // The browser's history keeps the reader's choices, and the picker is always set from them.
    this.show(history.state?.design in this.designs ? history.state.design : 0, history.state?.layer);
    this.listen();
  }

  show(design, layer = this.layer?.key) {
    const extent = String(this.data?.extent);
    Object.assign(this, { design, data: this.designs[design], painter: new Painter(this.designs[design]) });
    if (this.picker) this.picker.selectedIndex = design;
    this.part(".caption").textContent = this.data.note;
    this.part(".modes").replaceChildren(
      ...this.data.layers.map((layer) => Object.assign(element("button", layer.name), { onclick: () => this.colour(layer.key) })),
    );
    if (String(this.data.extent) !== extent) this.measure();
    this.finder.clear();
    this.colour(layer ?? this.data.opening);
  }

  colour(key) {
    const { layers } = this.data;
    this.layer = layers.find((layer) => layer.key === key) ?? layers[0];
    [...this.part(".modes").children].forEach((button, k) => button.setAttribute("aria-pressed", layers[k] === this.layer));
    this.part(".legend").replaceChildren(...legend(this.data, this.layer));
    history.replaceState({ design: this.design, layer: this.layer.key }, "");
    this.paint();
  }

  measure() {
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    this.view = this.whole = viewOf([0, 0, ...this.data.extent], this.width, this.height);
  }

  fit() {
    this.measure();
    this.paint();
  }

  get isWhole() {
    const [[left, top], [right, bottom]] = [[0, this.data.extent[1]], [this.data.extent[0], 0]].map(([east, north]) => [
      this.view.x + east * this.view.scale,
      this.view.y - north * this.view.scale,
    ]);
    return left >= 0 && top >= 0 && right <= this.width && bottom <= this.height;
  }

  paint() {
    clearTimeout(this.resting);
    this.painted = this.view;
    const pen = freshPen(this.canvas, this.width, this.height, window.devicePixelRatio);
    this.painter.paint(pen, this.layer, this.view, this.width, this.height);
    this.part(".labelling").textContent = this.painter.labels.missed.length ? "Not all IDs fit; zoom in for the rest." : "";
    this.still = null;
    this.point(null);
  }

  move(view) {
    this.view = view;
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (this.view === this.painted) return;
      if (this.data.paths.length > MANY_LINKS) this.slide();
      else this.paint();
    });
  }

  slide() {
    const { canvas, view, painted, width, height } = this;
    if (!this.still) {
      this.still = Object.assign(element("canvas"), { width: canvas.width, height: canvas.height });
      this.still.getContext("2d").drawImage(canvas, 0, 0);
      this.point(null);
    }
    const grown = view.scale / painted.scale;
    const pen = freshPen(canvas, width, height, window.devicePixelRatio);
    pen.drawImage(this.still, view.x - painted.x * grown, view.y - painted.y * grown, width * grown, height * grown);
    clearTimeout(this.resting);
    this.resting = setTimeout(() => this.paint(), 120);
  }

  shift(right, down) {
    if (right || down) this.move({ ...this.view, x: this.view.x + right, y: this.view.y + down });
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const { view, whole } = this;
    const scale = Math.min(Math.max(view.scale * factor, whole.scale / 2), whole.scale * 1e4);
    const grown = scale / view.scale;
    this.move({ scale, x: x + (view.x - x) * grown, y: y + (view.y - y) * grown });
  }

  centre(found) {
    const { painter, width, height } = this;
    const scale = Math.max(this.view.scale, 40 / painter.typicalSpan);
    const [east, north] = painter.gridPlaceOf(found);
    this.view = { scale, x: width / 2 - east * scale, y: height / 2 + north * scale };
    this.paint();
    this.point(found, width / 2, height / 2);
  }

  point(found, x, y) {
    const tip = this.part(".tip");
    if (!found && tip.hidden) return;
    const pen = freshPen(this.part(".highlight"), this.width, this.height, window.devicePixelRatio);
    tip.hidden = !found;
    if (!found) return;
    if (found.kind === "node") ring(pen, ...this.painter.nodeAt(found.at), 7, INK, 2);
    else this.painter.lines(pen, [found.at], "#f2b134a0", 9);
    tip.replaceChildren(...tooltip(this.data[found.kind], found.at));
    const left = x + 16 + tip.offsetWidth > this.width ? x - 16 - tip.offsetWidth : x + 16;
    tip.style.left = `${Math.max(left, 0)}px`;
    tip.style.top = `${Math.max(Math.min(y + 12, this.height - tip.offsetHeight), 0)}px`;
  }

  listen() {
    const { canvas, picker } = this;
    listenToGestures(this);
    for (const button of this.part(".zoom").children) {
      button.addEventListener("click", () => (+button.dataset.zoom ? this.zoom(+button.dataset.zoom) : this.fit()));
    }
    picker?.addEventListener("change", () => this.show(picker.selectedIndex));
    new ResizeObserver(() => {
      const resized = canvas.clientWidth !== this.width || canvas.clientHeight !== this.height;
      if (resized && !matchMedia("print").matches) this.fit();
    }).observe(canvas);
  }
}

function tooltip({ fields, tips, faults }, at) {
  const [heading, ...cells] = tips[at];
  const rows = cells.map((text, k) => {
    const [name, unit] = fields[k + 1];
    return text && element("div", element("span", name), element("span", `${text} ${unit}`));
  });
  return [element("strong", heading), ...rows, at in faults ? element("p", faults[at]) : ""];
}

function legend(data, layer) {
  const entry = (label, count, draw) => {
    const sample = element("canvas");
    draw(freshPen(sample, 24, 18, 3));
    return element("div", sample, element("span", label), element("small", count ? count.toLocaleString("en") : ""));
  };
  const stroke = (color, lineWidth) => (pen) => {
    Object.assign(pen, { strokeStyle: color, lineWidth });
    pen.stroke(new Path2D("M4 9H20"));
  };
  const dot = (color, radius) => (pen) => ring(pen, 12, 9, radius / 2, color, radius);
  const classes = layer.nodes.length ? layer.nodes : layer.pipes;
  const sample = layer.nodes.length ? dot : stroke;
  const [badNodes, badLinks] = [data.node, data.link].map(({ faults }) => Object.keys(faults).length);
  return [
    element("strong", layer.legend),
    ...classes.map((part) => entry(part.label, part.members.length, sample(part.color, part.weight))),
    element("hr"),
    ...Object.entries({ ...data.devices, ...data.symbols })
      .filter(([, members]) => members.length)
      .map(([name]) => entry(name, 0, (pen) => SYMBOLS[name](pen, 12, 9))),
    data.changed.length && !layer.nodes.length ? entry("Pipe with work", 0, (pen) => label(pen, "link", "ID", [2, 2, 22, 16])) : "",
    badNodes ? entry("Node that fails", badNodes, (pen) => SYMBOLS.Violation(pen, 12, 9)) : "",
    badLinks ? entry("Pipe that fails", badLinks, stroke(RED + "70", 8)) : "",
  ];
}
