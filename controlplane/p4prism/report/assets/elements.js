"use strict";
// Builds elements. Strings become text nodes, so no name or remark is ever read as markup.

const ROWS_AT_ONCE = 100;
const byId = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en-US");
const counted = (count, one, many = one + "s") => `${number(count)} ${count === 1 ? one : many}`;
const percent = (share) => `${Math.round(100 * share)}%`;
const sum = (values) => values.reduce((a, b) => a + b, 0);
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
// On a narrow page, the style turns each row of a table of class "cards" into lines of its own.
function pagedTable(heading, items, cellsOf, choose, kind = "") {
  const body = html("tbody"), more = html("button");
  const addRow = (item) => {
    const cells = cellsOf(item).map((cell, column) => html("td", { "data-name": heading[column] }, cell));
    const row = body.appendChild(html("tr", {}, ...cells));
    if (!choose) return;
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
  return html("div", { class: "scroll" }, items.length ? html("table", { class: kind }, head, body) : "", more);
}

// Each column has a name, a value to sort by, and perhaps a way to show that value.
// A click on a heading sorts by it: numbers with the largest first, and again to reverse.
function sortableTable(columns, items, choose) {
  const holder = html("div");
  const cellsOf = (item) => columns.map(({ value, show = number }) => show(value(item)));
  const draw = (sortedBy, descending) => {
    const order = (a, b) => {
      const [x, y] = [sortedBy.value(a), sortedBy.value(b)];
      const rising = typeof x === "string" ? x.localeCompare(y, "en", { numeric: true }) : x - y;
      return descending ? -rising : rising;
    };
    const rows = sortedBy ? [...items].sort(order) : items;
    const scrolled = holder.firstChild?.scrollLeft ?? 0;
    holder.replaceChildren(pagedTable(columns.map(({ name }) => name), rows, cellsOf, choose, "figures"));
    holder.firstChild.scrollLeft = scrolled;
    holder.querySelectorAll("th").forEach((heading, index) => {
      const column = columns[index], isSorted = column === sortedBy;
      if (isSorted) heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
      onChoice(heading, () => {
        draw(column, isSorted ? !descending : typeof column.value(items[0]) !== "string");
        holder.querySelectorAll("th")[index].focus();
      });
    });
  };
  draw(null, false);
  return holder;
}
