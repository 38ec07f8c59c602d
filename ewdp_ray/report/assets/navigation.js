// Addresses within a page: "#category" is a section, and "#category/product" is a card.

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
function visit(address, from) {
  const [, stem, id] = address.match(/^#?([^/]*)(?:\/(.*))?$/s);
  const section = id !== undefined && sectionOf(stem, from);
  if (section) {
    showCard(section, decoded(id));
    return `#${section.dataset.category}/${id}`;
  }
  card.close();
  const target = stem && document.getElementById(stem);
  if (target) {
    target.open = true;
    target.scrollIntoView();
  }
  return address;
}

function follow(address, from) {
  const full = visit(address, from);
  // In the frame, even such an address would replace the page.
  if (!framed && full !== location.hash) history.pushState(null, "", full);
}

if (framed) document.querySelectorAll('a:not([href^="#"])').forEach((link) => link.replaceWith(link.textContent));
document.addEventListener("click", (event) => {
  const link = event.target.closest('a[href^="#"]');
  if (!link) return;
  event.preventDefault();
  follow(link.getAttribute("href"), link);
});
card.addEventListener("close", () => {
  if (!framed && !card.open && location.hash.includes("/")) history.replaceState(null, "", location.href.split("#")[0]);
});
window.addEventListener("popstate", () => visit(location.hash));
visit(location.hash);
