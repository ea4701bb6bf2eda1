// Starts the map, the charts and the tables.

const mapRoot = document.getElementById("map");
const charts = [...document.querySelectorAll(".chart")];
if (mapRoot) mapRoot.map = new NetworkMap(mapRoot);
layOutForPaper(mapRoot?.map, charts);

// A table that is wider than the window becomes a list of cards, so that no figure is cut off.
function fitTable(holder) {
  const table = holder.firstElementChild;
  table.classList.remove("cards");
  if (holder.scrollWidth <= holder.clientWidth + 1) return;
  const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  for (const row of table.querySelectorAll("tbody tr:not(.remark)")) {
    [...row.cells].forEach((cell, k) => {
      cell.dataset.heading = headings[k];
      cell.classList.toggle("long", cell.textContent.length > (k ? 22 : 14));
    });
  }
  table.classList.add("cards");
}

const fitTables = () => document.querySelectorAll(".scroll").forEach(fitTable);
let fittedWidth = innerWidth;
fitTables();
addEventListener("resize", () => {
  if (innerWidth !== fittedWidth && !matchMedia("print").matches) fitTables();
  fittedWidth = innerWidth;
});

for (const button of document.querySelectorAll(".folded button")) {
  button.addEventListener("click", () => {
    button.closest(".sheet").classList.add("open");
    fitTable(button.closest(".sheet").querySelector(".scroll"));
  });
}

// Charts do not zoom: a swipe scrolls the page, and paper always gets the whole chart.
const drawn = charts.map((chart) => {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  layout.dragmode = false;
  for (const key in layout) if (/^[xy]axis/.test(key)) layout[key].fixedrange = true;
  return Plotly.newPlot(chart, data, layout, { displayModeBar: false, responsive: true });
});
Promise.all(drawn).then(() => document.body.classList.add("ready"));
