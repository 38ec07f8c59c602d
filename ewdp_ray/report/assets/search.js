// The search for any product. The overview has an index of them all; a category's page searches its cards.

const MOST_MATCHES = 12;
const searchBox = document.getElementById("search");
const matchList = document.getElementById("matches");
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
let searchable;
let matches = [];
let activeMatch = 0;

async function readIndex() {
  const index = document.getElementById("index");
  if (!index) {
    const data = await unpack(document.querySelector(".card-data"));
    const ids = data.names.id;
    return { ids, keys: ids.map(folded), categories: [{ name: "", href: "#", size: ids.length }], reasons: new Map() };
  }
  const { categories, products, reasons } = await unpack(index);
  return {
    ids: products.product,
    keys: products.product.map(folded),
    categories: categories.name.map((_, row) => rowOf(categories, row)),
    reasons: new Map(reasons.row.map((row, position) => [row, reasons.reason[position]])),
  };
}

// Every word must be in the id or the category. Ids that are the query come first, then those that start with it.
function find(index, query) {
  const words = query.split(/\s+/);
  const tiers = [[], [], [], []];
  let total = 0;
  let row = 0;
  for (const category of index.categories) {
    const name = folded(category.name);
    const wanted = words.filter((word) => !name.includes(word));
    for (const end = row + category.size; row < end; row++) {
      const key = index.keys[row];
      if (!wanted.every((word) => key.includes(word))) continue;
      total++;
      const tier = tiers[key === query ? 0 : key.startsWith(query) ? 1 : words.every((word) => key.includes(word)) ? 2 : 3];
      if (tier.length < MOST_MATCHES) tier.push({ id: index.ids[row], category, reason: index.reasons.get(row) });
    }
  }
  return [tiers.flat().slice(0, MOST_MATCHES), total];
}

async function search() {
  const index = await (searchable ??= readIndex());
  const query = folded(searchBox.value).trim();
  let total;
  [matches, total] = query ? find(index, query) : [[], 0];
  matchList.replaceChildren(
    ...matches.map((match, position) => {
      const where = index.categories.length > 1 && make("small", null, match.category.name);
      const option = make("li", { role: "option", id: `match-${position}` }, make("span", null, match.id), where);
      option.addEventListener("click", () => choose(match));
      return option;
    }),
  );
  const more = total > matches.length ? `${matches.length} of ${whole(total)}. Type more to narrow them down.` : "";
  matchList.nextElementSibling.textContent = total ? more : "No product matches.";
  showMatches(Boolean(query));
  activate(0);
}

function showMatches(shown) {
  matchList.parentElement.hidden = !shown;
  searchBox.setAttribute("aria-expanded", shown);
}

function activate(position) {
  activeMatch = (position + matches.length) % (matches.length || 1);
  [...matchList.children].forEach((option, each) => option.setAttribute("aria-selected", each === activeMatch));
  searchBox.setAttribute("aria-activedescendant", matches.length ? `match-${activeMatch}` : "");
  matchList.children[activeMatch]?.scrollIntoView({ block: "nearest" });
}

function choose({ id, category, reason }) {
  showMatches(false);
  // The focus comes back here when the card closes, and the next words should replace these.
  searchBox.select();
  const explain = (words) => showInCard(category.name, id, make("p", null, words));
  if (!category.href) explain(`Its category has no results. ${reason ?? "It appears only as a competitor"}.`);
  else if (category.href.startsWith("#")) follow(`${category.href}/${encodeURIComponent(id)}`);
  else if (framed) explain("Its card is on its category's page. In MLflow, that is in the category's own run.");
  else location.href = `${category.href}#/${encodeURIComponent(id)}`;
}

searchBox.addEventListener("input", search);
searchBox.addEventListener("click", search);
searchBox.addEventListener("focus", () => (searchable ??= readIndex()));
searchBox.addEventListener("blur", () => showMatches(false));
// The box keeps the focus, or the list would close before the click.
matchList.parentElement.addEventListener("mousedown", (event) => event.preventDefault());
searchBox.addEventListener("keydown", async (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === "Escape") showMatches(false);
  if ((!step && event.key !== "Enter") || event.isComposing) return;
  event.preventDefault();
  await searchable;
  if (matchList.parentElement.hidden) await search();
  else if (step) activate(activeMatch + step);
  if (!step && matches.length) choose(matches[activeMatch]);
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input") || card.open) return;
  event.preventDefault();
  searchBox.focus();
  searchBox.select();
});
