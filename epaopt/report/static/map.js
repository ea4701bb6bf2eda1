// The map's controls: modes, legend, zooming, finding and hovering. Text goes in as text, never as markup.

const PADDING = 34;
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
    this.show(0);
    this.listen();
  }

  show(design) {
    const extent = String(this.data?.extent);
    this.data = this.designs[design];
    this.painter = new Painter(this.data);
    this.part(".caption").textContent = this.data.note;
    this.part(".modes").replaceChildren(
      ...this.data.layers.map((layer) => Object.assign(element("button", layer.name), { onclick: () => this.colour(layer.key) })),
    );
    if (String(this.data.extent) !== extent) this.fit();
    this.colour(this.layer?.key);
  }

  colour(key) {
    const { layers } = this.data;
    this.layer = layers.find((layer) => layer.key === key) ?? layers[0];
    [...this.part(".modes").children].forEach((button, k) => button.setAttribute("aria-pressed", layers[k] === this.layer));
    this.part(".legend").replaceChildren(...legend(this.data, this.layer));
    this.paint();
  }

  fit() {
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const [east, north] = this.data.extent;
    const scale = Math.max(1e-9, Math.min((this.width - 3 * PADDING) / east, (this.height - 2 * PADDING) / north));
    this.wholeScale = scale;
    this.view = { scale, x: (this.width - east * scale) / 2, y: (this.height + north * scale) / 2 };
  }

  paint(ratio = window.devicePixelRatio) {
    clearTimeout(this.resting);
    this.painted = this.view;
    const pen = freshPen(this.canvas, this.width, this.height, ratio);
    this.painter.paint(pen, this.layer, this.view, this.width, this.height);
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

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const { view, wholeScale } = this;
    const scale = Math.min(Math.max(view.scale * factor, wholeScale / 2), wholeScale * 1e4);
    const grown = scale / view.scale;
    this.move({ scale, x: x + (view.x - x) * grown, y: y + (view.y - y) * grown });
  }

  // Centres the element with this ID. Where a node and a link share it, asking again gives the other.
  find(id) {
    const matches = ["node", "link"].map((kind) => ({ kind, at: this.data[kind].ids.indexOf(id) })).filter(({ at }) => at >= 0);
    this.part("input").setAttribute("aria-invalid", id !== "" && !matches.length);
    if (!matches.length) return;
    const found = matches.find(({ kind }) => `${kind} ${id}` !== this.lastFound) ?? matches[0];
    this.lastFound = `${found.kind} ${id}`;
    const { painter, width, height } = this;
    const scale = Math.max(this.view.scale, 40 / painter.typicalSpan);
    painter.view = { scale, x: 0, y: 0 };
    const [x, y] = found.kind === "node" ? painter.nodeAt(found.at) : painter.middleOf(found.at);
    this.view = { scale, x: width / 2 - x, y: height / 2 - y };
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
    const { canvas } = this;
    const on = (target, type, handler) => target?.addEventListener(type, handler, { passive: false });
    const hover = ({ offsetX: x, offsetY: y }) => this.still || this.point(this.painter.pick(x, y), x, y);
    const refit = () => {
      this.fit();
      this.paint();
    };
    let grip = null;
    on(canvas, "pointerdown", (event) => {
      grip = { x: this.view.x - event.clientX, y: this.view.y - event.clientY };
      canvas.setPointerCapture(event.pointerId);
      hover(event);
    });
    on(canvas, "lostpointercapture", () => (grip = null));
    on(canvas, "pointermove", (event) =>
      grip ? this.move({ ...this.view, x: grip.x + event.clientX, y: grip.y + event.clientY }) : hover(event),
    );
    on(canvas, "pointerleave", (event) => event.pointerType === "touch" || this.point(null));
    on(canvas, "dblclick", (event) => this.zoom(2, event.offsetX, event.offsetY));
    on(canvas, "wheel", (event) => {
      if (document.activeElement !== canvas && !event.ctrlKey) return; // the reader is scrolling the page
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.003)), event.offsetX, event.offsetY);
    });
    on(this.part(".zoom"), "click", ({ target }) => (+target.dataset.zoom ? this.zoom(+target.dataset.zoom) : refit()));
    on(this.part("select"), "change", ({ target }) => this.show(target.selectedIndex));
    on(this.part("input"), "keydown", ({ key, target }) => key === "Enter" && this.find(target.value.trim()));
    on(window, "beforeprint", () => this.paint(3));
    new ResizeObserver(() => {
      const resized = canvas.clientWidth !== this.width || canvas.clientHeight !== this.height;
      if (resized && !matchMedia("print").matches) refit();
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
    badNodes ? entry("Node that fails", badNodes, (pen) => SYMBOLS.Violation(pen, 12, 9)) : "",
    badLinks ? entry("Pipe that fails", badLinks, stroke(RED + "70", 8)) : "",
  ];
}
