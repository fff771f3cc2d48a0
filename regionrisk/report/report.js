"use strict";
const byId = (id) => document.getElementById(id);
// The map's zones are in the order that the table's rows have before any sorting.
const zoneRows = [...document.querySelectorAll("#zones tbody tr")];

function add(parent, tag, text) {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function makeSortable(table) {
  const headings = [...table.tHead.rows[0].cells];
  const body = table.tBodies[0];
  headings.forEach((heading, column) => {
    const numeric = body.rows.length > 0 && "n" in body.rows[0].cells[column].dataset;
    heading.classList.toggle("number", numeric);
    heading.addEventListener("click", () => {
      const before = heading.getAttribute("aria-sort");
      const rising = before ? before === "descending" : !numeric;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
      const number = (cell) => (isNaN(cell.dataset.n) ? -Number.MAX_VALUE : Number(cell.dataset.n));
      const compare = (a, b) => (numeric ? number(a) - number(b) : a.textContent.localeCompare(b.textContent));
      body.append(...[...body.rows].sort((a, b) => (rising ? 1 : -1) * compare(a.cells[column], b.cells[column])));
    });
  });
}

function makeMap(data) {
  const svg = byId("map");
  const draw = (tag, attributes) => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
    return element;
  };
  const image = draw("image", { preserveAspectRatio: "none" });
  const zones = data.zones.map((d) => draw("path", { d, class: "zone" }));
  draw("path", { d: data.ruptures, class: "mark", stroke: "#000", "stroke-width": 2.5 });
  draw("path", { d: data.stations, class: "mark", stroke: "#000", "stroke-width": 8 });
  draw("path", { d: data.stations, class: "mark", stroke: "#fff", "stroke-width": 5.5 });

  function show(layer) {
    image.setAttribute("visibility", layer.image ? "visible" : "hidden");
    if (layer.image) {
      ["x", "y", "width", "height"].forEach((name, at) => image.setAttribute(name, layer.box[at]));
      image.setAttribute("href", layer.image);
    }
    zones.forEach((zone, at) => zone.setAttribute("fill", layer.fills ? layer.fills[at] : "transparent"));
    byId("legend").replaceChildren();
    add(byId("legend"), "b", layer.unit);
    for (const [colour, label] of layer.legend) {
      const entry = add(byId("legend"), "span", "");
      add(entry, "i", "").style.background = colour;
      entry.append(label);
    }
  }
  data.layers.forEach((layer) => add(byId("layer"), "option", layer.name));
  byId("layer").addEventListener("change", (event) => show(data.layers[event.target.selectedIndex]));
  show(data.layers[0]);

  function pick(at) {
    zones.forEach((zone, other) => zone.classList.toggle("picked", other === at));
    const headings = byId("zones").tHead.rows[0].cells;
    byId("picked").replaceChildren();
    [...zoneRows[at].cells].forEach((cell, column) => {
      add(byId("picked"), "span", (column ? `${headings[column].textContent}: ` : "") + cell.textContent);
    });
  }

  let view;
  const pixels = () => svg.getScreenCTM().a; // to a map unit
  function look(next) {
    view = next;
    svg.setAttribute("viewBox", view.join(" "));
    const most = (120 / pixels()) * data.km;
    const km = [5, 2, 1].map((step) => step * 10 ** Math.floor(Math.log10(most))).find((length) => length <= most);
    byId("bar").style.width = `${(km / data.km) * pixels()}px`;
    byId("bar").textContent = `${Number(km.toPrecision(1))} km`;
  }
  function zoom(factor, x = view[0] + view[2] / 2, y = view[1] + view[3] / 2) {
    if (view[2] / factor < 2 || view[2] / factor > 20000) return;
    look([x + (view[0] - x) / factor, y + (view[1] - y) / factor, view[2] / factor, view[3] / factor]);
  }
  const reset = () => look([0, 0, 1000, data.height]);
  byId("zoom-in").addEventListener("click", () => zoom(1.6));
  byId("zoom-out").addEventListener("click", () => zoom(1 / 1.6));
  byId("zoom-all").addEventListener("click", reset);
  addEventListener("resize", () => look(view));
  svg.addEventListener("wheel", (event) => {
    event.preventDefault();
    const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    zoom(event.deltaY < 0 ? 1.25 : 0.8, point.x, point.y);
  });

  const held = new Map(); // each finger, or the mouse, where it last was
  let travelled = 0;
  svg.addEventListener("pointerdown", (event) => {
    held.set(event.pointerId, event);
    travelled = 0;
  });
  addEventListener("pointermove", (event) => {
    const last = held.get(event.pointerId);
    if (!last) return;
    held.set(event.pointerId, event);
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    const other = [...held.values()].find((pointer) => pointer.pointerId !== event.pointerId);
    travelled += apart(event, last);
    if (other) return zoom((apart(event, other) + 1) / (apart(last, other) + 1));
    look([view[0] - (event.clientX - last.clientX) / pixels(), view[1] - (event.clientY - last.clientY) / pixels(), view[2], view[3]]);
  });
  ["pointerup", "pointercancel"].forEach((kind) => addEventListener(kind, (event) => held.delete(event.pointerId)));
  zones.forEach((zone, at) => zone.addEventListener("click", () => travelled < 6 && pick(at)));
  reset();
}

document.querySelectorAll("table").forEach(makeSortable);
if (byId("map-data")) makeMap(JSON.parse(byId("map-data").textContent));
