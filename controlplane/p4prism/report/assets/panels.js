// The parts of the page that only list facts, and its start.

function showFigures(facts) {
  const loads = facts.switches.map(entriesOn);
  const figures = {
    switches: loads.length,
    hosts: facts.hosts.length,
    rules: facts.rules.length,
    "entries as written": facts.policyEntries,
    "largest table": largest(loads),
    "entries in all": loads.reduce((a, b) => a + b, 0),
    [`label bits (${facts.header})`]: facts.labelBits,
  };
  byId("title").textContent = facts.title;
  document.title = `p4prism: ${facts.title}`;
  for (const [name, value] of Object.entries(figures)) {
    byId("figures").append(html("div", {}, html("dt", {}, name), html("dd", {}, number(value))));
  }
}

function showBars(bars) {
  const most = largest(bars.map((bar) => bar.entries)) || 1;
  byId("bars").append(...bars.map(({ kind, name, note, entries }) => html(
    "div", { class: `bar ${kind}` },
    html("p", {}, name, html("small", { title: note }, note), html("b", {}, number(entries))),
    html("div", { style: `width: ${100 * entries / most}%` }),
  )));
}

function reveal(id, ...children) {
  byId(id).append(...children);
  byId(id).hidden = false;
}

function showServices({ services, switches }, explorer) {
  const entries = switches.reduce((sum, node) => sum + node.services, 0);
  const before = services.before === null ? "" : ` Left in place they would take ${number(services.before)}.`;
  reveal(
    "services",
    html("p", {}, `${number(services.moved)} of ${counted(services.rows.length, "service")} moved.`
      + ` They take ${counted(entries, "entry", "entries")}.${before}`),
    pagedTable(
      ["service", "as written", "", "switches"], services.rows,
      ([name, words, moved, held]) => [name, words, moved ? "moved to" : "on", explorer.switchNames(held) || "none"],
      (row) => explorer.map.mark(row[3]),
    ),
  );
}

function showSteering({ steering, switches, hosts }, explorer) {
  reveal(
    "steering",
    html("p", {}, `${(100 * steering.share).toFixed(2)}% of the rate of ${counted(steering.flows, "flow")}`
      + ` never reaches the controller, which is on ${switches[steering.controller].name}.`
      + ` Mode: ${steering.mode}. Mean stretch: ${steering.stretch.toFixed(2)}.`),
    pagedTable(
      ["switch", "prefix", "from", "action"], steering.rows,
      ([at, prefix, senders, action]) => [switches[at].name, prefix, someOf(senders.map((h) => hosts[h].name)), action],
      ([at]) => explorer.map.mark([at]),
    ),
  );
}

async function readFacts() {
  const text = atob(byId("facts").textContent), bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

readFacts().then((facts) => {
  showFigures(facts);
  showBars(facts.bars);
  const explorer = new Explorer(facts);
  byId("rules").hidden = !facts.rules.length;
  if (facts.services) showServices(facts, explorer);
  if (facts.steering) showSteering(facts, explorer);
  if (facts.notices.length) reveal("notices", ...facts.notices.map((text) => html("p", {}, text)));
  document.body.dataset.ready = "yes";
});
