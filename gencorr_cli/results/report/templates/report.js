const FOLDED_ROWS = 15;
const names = new Intl.Collator("en", { numeric: true });

// A cell without a number sorts last, in either direction.
function compare(one, other, isNumber, direction) {
  if (!isNumber) return direction * names.compare(one.textContent, other.textContent);
  const [a, b] = [one, other].map((cell) => parseFloat(cell.dataset.value));
  return isNaN(a) || isNaN(b) ? isNaN(a) - isNaN(b) : direction * (a - b);
}

function sortBy(header) {
  const body = header.closest("table").tBodies[0];
  const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const isNumber = header.classList.contains("number");
  const at = header.cellIndex;
  for (const each of header.parentNode.cells) each.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  body.append(...[...body.rows].sort((a, b) => compare(a.cells[at], b.cells[at], isNumber, direction)));
}

function fold(table) {
  const count = table.tBodies[0].rows.length;
  if (count <= FOLDED_ROWS + 5) return;
  const button = document.createElement("button");
  const toggle = () => {
    const isFolded = table.classList.toggle("folded");
    button.textContent = isFolded ? `Show all ${count} rows` : `Show the first ${FOLDED_ROWS} rows`;
    stackIfCramped(table);
  };
  button.className = "more";
  button.addEventListener("click", toggle);
  table.after(button);
  toggle();
}

// Where the columns have no room side by side, each row becomes a few lines of labelled values.
function stackIfCramped(table) {
  const room = table.parentNode.clientWidth;
  table.classList.remove("stacked");
  table.classList.toggle("stacked", table.scrollWidth > room + 1 || room < 85 * table.rows[0].cells.length);
}

const tables = document.querySelectorAll("table");
for (const header of document.querySelectorAll("th")) header.addEventListener("click", () => sortBy(header));
tables.forEach(fold);
tables.forEach(stackIfCramped);
addEventListener("resize", () => tables.forEach(stackIfCramped));
