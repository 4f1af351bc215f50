// Tabs, sorting and downloads. Without this script, the rankings stand one below the other.

const data = JSON.parse(document.getElementById("data").textContent);
const tabs = [...document.querySelectorAll("[role=tab]")];
const panelOf = (tab) => document.getElementById(tab.getAttribute("aria-controls"));
const hashOf = (tab) => `#task=${encodeURIComponent(tab.dataset.name)}`;

function showTab(chosen) {
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", tab === chosen);
    tab.tabIndex = tab === chosen ? 0 : -1;
    panelOf(tab).hidden = tab !== chosen;
  }
  document.dispatchEvent(new CustomEvent("rankingshown", { detail: panelOf(chosen).id }));
}

function setUpTabs() {
  tabs.forEach((tab, index) => {
    panelOf(tab).setAttribute("role", "tabpanel");
    panelOf(tab).setAttribute("aria-labelledby", tab.id);
    tab.addEventListener("click", () => {
      showTab(tab);
      history.replaceState(null, "", hashOf(tab));
    });
    tab.addEventListener("keydown", (event) => {
      const next = { ArrowRight: index + 1, ArrowLeft: index - 1, Home: 0, End: -1 }[event.key];
      if (next === undefined || event.altKey) return;
      event.preventDefault();
      tabs.at(next % tabs.length).focus();
      tabs.at(next % tabs.length).click();
    });
  });
  tabs[0].parentElement.hidden = false;
  showTab(tabs[0]);
}

// A link can name a task's ranking or an entry.
function followHash() {
  const tab = tabs.find((each) => hashOf(each) === location.hash);
  if (tab) showTab(tab);
  document.getElementById(location.hash.slice(1))?.closest("details")?.setAttribute("open", "");
}

// Rows stay in their groups, and those without a value come last in either direction.
function sortBy(heading) {
  const table = heading.closest("table");
  const flipped = { ascending: "descending", descending: "ascending" };
  const order = flipped[heading.getAttribute("aria-sort")] ?? heading.dataset.first;
  table.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", order);
  const compare = (...rows) => {
    const [a, b] = rows.map((row) => row.cells[heading.cellIndex].dataset);
    const sign = order === "ascending" ? 1 : -1;
    if ("text" in a) return sign * a.text.localeCompare(b.text, "en", { numeric: true });
    if ("value" in a && "value" in b) return sign * (a.value - b.value);
    return ("value" in b) - ("value" in a);
  };
  for (const body of table.tBodies) {
    body.append(...[...body.querySelectorAll("tr:not(.group)")].sort(compare));
  }
}

for (const heading of document.querySelectorAll("thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
  if (heading.matches(".score")) heading.setAttribute("aria-sort", "descending");
}

for (const scroller of document.querySelectorAll(".scroller")) {
  const hint = scroller.nextElementSibling;
  new ResizeObserver(() => (hint.hidden = scroller.scrollWidth <= scroller.clientWidth)).observe(scroller);
}

// A browser opens a file on disk instead of saving it, and the page may have been copied alone.
if (location.protocol === "file:") {
  for (const link of document.querySelectorAll("a[download]")) {
    link.href = URL.createObjectURL(new Blob([data.downloads[link.download]]));
  }
}

if (tabs.length) setUpTabs();
followHash();
addEventListener("hashchange", followHash);
