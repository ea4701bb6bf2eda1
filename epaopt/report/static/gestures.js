// Moves the map by mouse, fingers and keys.

const KEY_STEP = 60; // pixels
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 };

function listenToGestures(map) {
  const { canvas } = map;
  const on = (type, handler) => canvas.addEventListener(type, handler, { passive: false });
  const placeOf = ({ clientX, clientY }) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [clientX - left, clientY - top];
  };
  const hover = (event) => map.still || map.point(map.painter.pick(...placeOf(event)), ...placeOf(event));

  const pressed = new Map(); // by pointer, its place
  const grip = () => {
    const [one, other = one] = pressed.values();
    return { x: (one[0] + other[0]) / 2, y: (one[1] + other[1]) / 2, spread: Math.hypot(one[0] - other[0], one[1] - other[1]) };
  };
  on("pointerdown", (event) => {
    if (event.button) return;
    pressed.set(event.pointerId, placeOf(event));
    canvas.setPointerCapture(event.pointerId);
    hover(event);
  });
  for (const type of ["pointerup", "pointercancel"]) on(type, (event) => pressed.delete(event.pointerId));
  on("pointermove", (event) => {
    if (!pressed.has(event.pointerId)) return hover(event);
    const before = grip();
    pressed.set(event.pointerId, placeOf(event));
    const after = grip();
    map.shift(after.x - before.x, after.y - before.y);
    if (before.spread && after.spread) map.zoom(after.spread / before.spread, after.x, after.y);
  });
  on("pointerleave", (event) => event.pointerType === "touch" || map.point(null));
  on("touchmove", (event) => event.touches.length > 1 && event.preventDefault()); // one finger may scroll the page

  on("dblclick", (event) => map.zoom(2, ...placeOf(event)));
  on("wheel", (event) => {
    if (document.activeElement !== canvas && !event.ctrlKey) return; // the reader is scrolling the page
    event.preventDefault();
    map.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.003)), ...placeOf(event));
  });
  on("keydown", (event) => {
    const { key } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key in ARROWS) map.shift(...ARROWS[key].map((way) => way * KEY_STEP));
    else if (key in ZOOM_KEYS) map.zoom(ZOOM_KEYS[key]);
    else if (key === "0" || key === "Home") map.fit();
    else return;
    event.preventDefault();
  });
}
