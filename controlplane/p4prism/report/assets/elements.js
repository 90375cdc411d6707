"use strict";
// Builds elements. Strings become text nodes, so no name or remark is ever read as markup.

const ROWS_AT_ONCE = 100;
const byId = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en-US");
const counted = (count, one, many = one + "s") => `${number(count)} ${count === 1 ? one : many}`;
const largest = (values) => values.reduce((a, b) => Math.max(a, b), 0);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS(byId("map").namespaceURI, tag), attributes, children);
}

function onChoice(node, action) {
  node.setAttribute("tabindex", 0);
  node.addEventListener("click", action);
  node.addEventListener("keydown", (event) => event.key === "Enter" && action());
}

function someOf(names, shown = 6) {
  const rest = names.length > shown ? ` and ${number(names.length - shown)} more` : "";
  return names.slice(0, shown).join(", ") + rest;
}

// Only a page of rows is made at a time, so that 100,000 items cost nothing.
function pagedTable(heading, items, cellsOf, choose) {
  const body = html("tbody"), more = html("button");
  const addRow = (item) => {
    const row = body.appendChild(html("tr", {}, ...cellsOf(item).map((c) => html("td", {}, c))));
    onChoice(row, () => {
      document.querySelector("tr.chosen")?.classList.remove("chosen");
      row.classList.add("chosen");
      choose(item);
    });
  };
  const addPage = () => {
    items.slice(body.rows.length, body.rows.length + ROWS_AT_ONCE).forEach(addRow);
    more.textContent = `Show more (${number(items.length - body.rows.length)} left)`;
    more.hidden = body.rows.length === items.length;
  };
  more.addEventListener("click", addPage);
  addPage();
  const head = html("thead", {}, html("tr", {}, ...heading.map((name) => html("th", {}, name))));
  return html("div", { class: "scroll" }, items.length ? html("table", {}, head, body) : "", more);
}
