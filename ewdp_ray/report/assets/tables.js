// Tables that sort, filter and show more.

// A number column sorts by the first number in each cell. "<1%" and ">99%" lie just beyond theirs.
function sortKey(cell, numeric) {
  const text = cell.textContent.trim();
  if (!numeric) return text;
  const value = parseFloat(text.replace(/^[<>]|,/g, "").replace(/^inf/, "Infinity"));
  return value * (text[0] === "<" ? 0.999 : text[0] === ">" ? 1.001 : 1);
}

function enliven(listing) {
  const body = listing.querySelector("tbody");
  const filter = listing.querySelector("input");
  const more = listing.querySelector(".more");
  const headers = [...listing.querySelectorAll("th")];
  const rows = [...body.rows];
  const collator = new Intl.Collator(undefined, { numeric: true });
  let limit = Number(listing.dataset.first);

  function show() {
    const words = filter ? filter.value.toLowerCase().split(/\s+/).filter(Boolean) : [];
    let matches = 0;
    for (const row of body.rows) {
      // Figures have no class, and are not searched.
      const text = words.length ? [...row.querySelectorAll("td[class]")].map((cell) => cell.textContent).join(" ").toLowerCase() : "";
      const match = words.every((word) => text.includes(word));
      matches += match;
      row.hidden = !match || matches > limit;
    }
    const count = `${Math.min(limit, matches).toLocaleString("en")} of ${matches.toLocaleString("en")} shown.`;
    listing.querySelector(".count").textContent = !matches ? (listing.dataset.cut ? "None of the rows on this page matches." : "Nothing matches.") : matches > limit ? count : "";
    more.hidden = matches <= limit;
  }

  function sort(header, column) {
    const numeric = header.classList.contains("number");
    const before = header.getAttribute("aria-sort");
    const descending = before ? before === "ascending" : numeric;
    const keyed = rows.map((row) => [sortKey(row.cells[column], numeric), row]);
    keyed.sort(([a], [b]) => {
      if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(a) - Number.isNaN(b);
      return (descending ? -1 : 1) * (numeric ? (a > b) - (a < b) : collator.compare(a, b));
    });
    for (const other of headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", descending ? "descending" : "ascending");
    body.append(...keyed.map(([, row]) => row));
    show();
  }

  headers.forEach((header, column) => header.addEventListener("click", () => sort(header, column)));
  filter?.addEventListener("input", show);
  more.addEventListener("click", () => {
    limit = 2 * limit + 25;
    show();
  });
  show();
}

document.querySelectorAll(".listing").forEach(enliven);
