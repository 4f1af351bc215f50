// The week viewer: one site, one week, two agents. `weeks.py` describes the blocks.

const byId = (id) => document.getElementById(id);
const choice = Object.fromEntries(["site", "week", "first", "second"].map((id) => [id, byId(id)]));
const chart = new Chart(byId("chart"));
const unpacked = new Map();
let latestRequest = 0;

async function inflate(block, count) {
  const packed = Uint8Array.from(atob(block), (character) => character.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = planes.length / 4;
  const bits = new Uint32Array(size);
  for (let plane = 0; plane < 4; plane++) {
    for (let i = 0; i < size; i++) bits[i] |= planes[plane * size + i] << (8 * plane);
  }
  const length = size / count;
  return Array.from({ length: count }, (_, n) => new Float32Array(bits.buffer, 4 * n * length, length));
}

function unpack(block, count) {
  if (!unpacked.has(block)) unpacked.set(block, inflate(block, count));
  return unpacked.get(block);
}

function dateParts(day) {
  const [weekday, date, month, year] = new Date(day * 864e5).toUTCString().split(/,? /);
  return { weekday, date: Number(date), month, year };
}

function weekLabel(firstDay, lastDay) {
  const [from, to] = [dateParts(firstDay), dateParts(lastDay)];
  const start = from.month === to.month ? from.date : `${from.date} ${from.month}`;
  return `${firstDay === lastDay ? "" : `${start} – `}${to.date} ${to.month} ${to.year}`;
}

const chosenSite = () => data.sites[choice.site.value];
const chosenAgents = () => [choice.first, choice.second].map((s) => chosenSite().agents[s.value]);

// Offer new options, and stay on the same label if it is still among them.
function refill(select, labels, fallback) {
  const kept = labels.indexOf(select.selectedOptions[0]?.textContent);
  select.replaceChildren(...labels.map((label, index) => new Option(label, index)));
  select.value = kept < 0 ? fallback : kept;
}

async function showSite() {
  const site = chosenSite();
  const [day] = await unpack(site.calendar, 2);
  if (site !== chosenSite()) return;
  const weeks = site.weeks.slice(1).map((stop, n) => weekLabel(day[site.weeks[n]], day[stop - 1]));
  refill(choice.week, weeks, weeks.length > 2 ? 1 : 0); // the first starts with an empty battery
  const names = site.agents.map((agent) => agent.name);
  const leader = Math.max(names.findIndex((name) => name !== "oracle"), 0);
  refill(choice.first, names, leader);
  const others = names.filter((_, index) => index !== Number(choice.first.value));
  const usual = ["self-consumption", "periodic-mdp-plus", "periodic-mdp", "oracle"].find((name) => others.includes(name));
  refill(choice.second, names, Math.max(names.indexOf(usual ?? others[0]), 0));
  await showWeek();
}

function timeAxis(day, minute) {
  const days = [];
  day.forEach((number, start) => {
    if (start && number === day[start - 1]) return;
    const { weekday, date, month } = dateParts(number);
    days.push({ start, long: `${weekday} ${date} ${month}`, short: weekday });
  });
  const timeOf = (i) => {
    const time = new Date(minute[i] * 6e4).toISOString().slice(11, 16);
    return `${days.findLast(({ start }) => start <= i).long}, ${time}`;
  };
  return { count: day.length, days, timeOf };
}

function panelsOf(site, agents, [load, pv, buy, sell], runs) {
  const pair = (column, level) =>
    ["first", "second"].map((style, n) => ({ name: agents[n].name, style, values: runs[n][column], level }));
  let total = 0;
  const saving = runs[1][2].map((cost, i) => (total += cost - runs[0][2][i]));
  const building = [
    { name: "load", style: "load", values: load },
    { name: "PV", style: "pv", values: pv, filled: true },
  ];
  const prices = [
    { name: "buy", style: "buy", values: buy },
    { name: "sell", style: "sell", values: sell },
  ];
  const lead = { name: "first over second", style: "difference", values: saving, level: true, filled: true };
  return [
    { title: "Load and PV, kW", series: building },
    { title: "Price per kWh", series: prices },
    { title: "Battery charge, kWh", series: pair(0, true), top: site.capacityKwh },
    { title: "Grid exchange, kW (import is positive)", series: pair(1, false) },
    { title: "Saving so far this week", series: [lead] },
  ];
}

function describe(site, agents, week) {
  const [a, b] = agents.map((agent) => agent.weekCosts[week]);
  const [first, second] = agents.map((agent) => html("bdi", "name", agent.name));
  const gap = formatNumber(Math.abs(a - b), 2);
  const relation = gap === "0.00" ? "the same as" : `${gap} ${a < b ? "less" : "more"} than`;
  const costs = `: ${formatNumber(a, 2)} against ${formatNumber(b, 2)}.`;
  byId("verdict").replaceChildren("In this week, ", first, ` costs ${relation} `, second, costs);
  byId("chart-note").textContent = [
    "Point at the chart, or focus it and use the arrow keys, to read its values.",
    "A week's cost is what it adds to the month's bill, plus wear.",
    site.billsPeaks ? "A demand charge counts when its peak is set, so most of it falls in a month's first week." : "",
    agents.some((agent) => agent.seeds > 1) ? "Of several seeds, the median one is shown." : "",
    site.pointMinutes > site.stepMinutes ? `Values are ${site.pointMinutes} minute means.` : "",
  ].join(" ");
}

async function showWeek() {
  const request = ++latestRequest;
  const [site, agents, week] = [chosenSite(), chosenAgents(), Number(choice.week.value)];
  byId("viewer").setAttribute("aria-busy", true);
  const blocks = [unpack(site.calendar, 2), unpack(site.block, 4)];
  const whole = await Promise.all([...blocks, ...agents.map((agent) => unpack(agent.block, 3))]);
  if (request !== latestRequest) return;
  const inWeek = (values) => values.subarray(site.weeks[week], site.weeks[week + 1]);
  const [calendar, building, ...runs] = whole.map((block) => block.map(inWeek));
  const panels = panelsOf(site, agents, building, runs);
  chart.show({ ...timeAxis(...calendar), pointsPerDay: 1440 / site.pointMinutes, panels });
  describe(site, agents, week);
  byId("earlier").setAttribute("aria-disabled", week === 0);
  byId("later").setAttribute("aria-disabled", week === choice.week.length - 1);
  byId("viewer").setAttribute("aria-busy", false);
}

function goToWeek(week) {
  choice.week.value = Math.min(Math.max(week, 0), choice.week.length - 1);
  showWeek();
}

function goToSite(index) {
  choice.site.value = index;
  byId("viewer").setAttribute("aria-busy", true);
  latestRequest++;
  showSite();
}

function followRanking(id) {
  const index = data.sites.findIndex((site) => site.ranking === id);
  if (index >= 0 && chosenSite().ranking !== id) goToSite(index);
}

data.sites.forEach(({ task, name }, index) => {
  choice.site.add(new Option(task === name ? name : `${task}: ${name}`, index));
});
choice.site.addEventListener("change", () => goToSite(choice.site.value));
for (const id of ["week", "first", "second"]) choice[id].addEventListener("change", showWeek);
byId("earlier").addEventListener("click", () => goToWeek(Number(choice.week.value) - 1));
byId("later").addEventListener("click", () => goToWeek(Number(choice.week.value) + 1));
byId("widest").addEventListener("click", () => {
  const [a, b] = chosenAgents().map((agent) => agent.weekCosts);
  const gaps = a.map((cost, week) => Math.abs(cost - b[week]));
  goToWeek(gaps.indexOf(Math.max(...gaps)));
});
document.addEventListener("rankingshown", (event) => followRanking(event.detail));
byId("viewer").hidden = false;
goToSite(0);
followRanking(document.querySelector(".ranking:not([hidden])").id);
