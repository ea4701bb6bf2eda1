// Starts the map, the charts and the folded tables.

const mapRoot = document.getElementById("map");
if (mapRoot) mapRoot.map = new NetworkMap(mapRoot);

for (const button of document.querySelectorAll(".folded button")) {
  button.addEventListener("click", () => button.closest(".sheet").classList.add("open"));
}

const drawn = [...document.querySelectorAll(".chart")].map((chart) => {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  return Plotly.newPlot(chart, data, layout, { displayModeBar: false, responsive: true });
});
Promise.all(drawn).then(() => document.body.classList.add("ready"));
