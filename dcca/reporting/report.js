const chromosome = document.getElementById("chromosome");
const search = document.getElementById("search");

function filter() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  for (const section of document.querySelectorAll(".searchable")) {
    let shown = 0;
    for (const row of section.querySelectorAll("tbody tr")) {
      row.words ??= Array.from(row.cells, (cell) => cell.textContent).join(" ").toLowerCase();
      const here = !chromosome.value || row.dataset.chromosome === chromosome.value;
      row.hidden = !(here && words.every((word) => row.words.includes(word)));
      shown += !row.hidden;
    }
    section.querySelector(".shown").textContent = shown.toLocaleString("en");
  }
}

if (search) {
  for (const control of [chromosome, search]) {
    control.addEventListener("input", filter);
    control.addEventListener("change", filter);
  }
}
