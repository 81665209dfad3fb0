// Each finder has a search box, a choice of chromosome, and the tables that they filter.
for (const finder of document.querySelectorAll(".finder")) {
  const chromosome = finder.querySelector("select");
  const search = finder.querySelector("input");
  const filter = () => {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    for (const section of finder.querySelectorAll(".searchable")) {
      let shown = 0;
      for (const row of section.querySelectorAll("tbody tr")) {
        row.words ??= Array.from(row.cells, (cell) => cell.textContent).join(" ").toLowerCase();
        const here = !chromosome.value || row.dataset.chromosome === chromosome.value;
        row.hidden = !(here && words.every((word) => row.words.includes(word)));
        shown += !row.hidden;
      }
      section.querySelector(".shown").textContent = shown.toLocaleString("en");
    }
  };
  for (const control of [chromosome, search]) {
    control.addEventListener("input", filter);
    control.addEventListener("change", filter);
  }
}

const natural = new Intl.Collator("en", { numeric: true });

function sortBy(header) {
  const body = header.closest("table").tBodies[0];
  const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const number = (text) => Number(text.replaceAll(",", ""));
  const compare = "number" in header.dataset ? (a, b) => number(a) - number(b) : natural.compare;
  const keyed = Array.from(body.rows, (row) => [row.cells[header.cellIndex].textContent, row]);
  // Empty cells go last in either direction.
  keyed.sort(([a], [b]) => (a && b ? direction * compare(a, b) : !a - !b));
  body.append(...keyed.map(([, row]) => row));
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
}

for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}

// A link to a folded locus or component opens it.
function unfold(hash) {
  const target = document.getElementById(hash.slice(1));
  if (target instanceof HTMLDetailsElement) target.open = true;
}

// A locus's number in a table leads to its section.
for (const table of document.querySelectorAll("table")) {
  if (table.rows[0].cells[0].textContent !== "locus") continue;
  for (const row of table.tBodies[0].rows) {
    const number = row.cells[0].textContent;
    const id = `locus${number.replaceAll(",", "")}`;
    if (!document.getElementById(id)) continue;
    row.cells[0].replaceChildren(Object.assign(document.createElement("a"), { href: `#${id}`, textContent: number }));
  }
}

unfold(location.hash);
for (const link of document.querySelectorAll("nav a, td a")) link.addEventListener("click", () => unfold(link.hash));
