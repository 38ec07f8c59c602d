// Addresses within a page: "#category" is a section, and "#category/product" is a card.

const categories = [...document.querySelectorAll("details.category")];
const filters = [...document.querySelectorAll(".listing input")];

function sectionOf(stem, from) {
  const sections = [...document.querySelectorAll("[data-category]")];
  return stem ? sections.find((each) => each.dataset.category === stem) : (from?.closest("[data-category]") ?? sections[0]);
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

// Show what an address names, and give it in full. `from` is the element in whose category "#/product" lies.
// Going back does not `move`, as the history has the reader's place.
function visit(address, from, move = true) {
  const [, stem, id] = address.match(/^#?([^/]*)(?:\/(.*))?$/s);
  const section = id !== undefined && sectionOf(stem, from);
  if (section) {
    showCard(section, decoded(id));
    return `#${section.dataset.category}/${id}`;
  }
  card.close();
  const target = stem && document.getElementById(stem);
  if (target && move) {
    target.open = true;
    target.scrollIntoView();
    (target.querySelector("summary") ?? Object.assign(target, { tabIndex: -1 })).focus({ preventScroll: true });
  }
  return address;
}

// What a reload must not lose.
const pageState = () => ({ open: categories.map((each) => each.open), filters: filters.map((each) => each.value), top: scrollY });
const remember = () => framed || history.replaceState(pageState(), "");

function follow(address, from) {
  remember();
  const full = visit(address, from);
  // In the frame, even such an address would replace the page.
  if (!framed && full !== location.hash) history.pushState(pageState(), "", full);
}

if (framed) document.querySelectorAll('a:not([href^="#"])').forEach((link) => link.replaceWith(link.textContent));
// A new tab cannot know which section a link was in.
document.querySelectorAll('a[href^="#/"]').forEach((link) => link.setAttribute("href", `#${sectionOf("", link).dataset.category}${link.getAttribute("href").slice(1)}`));
document.addEventListener("click", (event) => {
  const link = event.target.closest('a[href^="#"]');
  if (!link || (!framed && (event.ctrlKey || event.metaKey || event.shiftKey))) return;
  event.preventDefault();
  follow(link.getAttribute("href"), link);
});
card.addEventListener("close", () => {
  if (!framed && !card.open && location.hash.includes("/")) history.replaceState(pageState(), "", location.href.split("#")[0]);
});
// The browser would go to the top of the section that the address names.
if (!framed) history.scrollRestoration = "manual";
window.addEventListener("popstate", ({ state }) => {
  visit(location.hash, null, !state);
  if (state) scrollTo(0, state.top);
});
// No event before a reload can still change the history.
let resting;
window.addEventListener("scroll", () => {
  clearTimeout(resting);
  resting = setTimeout(remember, 150);
});

const remembered = !framed && history.state;
if (remembered) {
  categories.forEach((each, at) => (each.open = remembered.open[at]));
  filters.forEach((each, at) => Object.assign(each, { value: remembered.filters[at] ?? "" }).dispatchEvent(new Event("input")));
}
categories.forEach((each) => each.addEventListener("toggle", remember));
filters.forEach((each) => each.addEventListener("input", remember));
visit(location.hash, null, !remembered);
if (remembered) scrollTo(0, remembered.top);
