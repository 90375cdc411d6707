// The topology, with each switch shaded by the use of its table.

const WIDTH = 1000, HEIGHT = 500, MARGIN = 42, MOST_NAMED = 60;
const entriesOn = (node) => node.acl + node.services + node.steering;

class NetworkMap {
  constructor(facts, onSwitch) {
    this.facts = facts;
    this.root = byId("map");
    this.view = { x: 0, y: 0, zoom: 1 };
    this.points = facts.switches.map(({ at }) => [
      MARGIN + at[0] * (WIDTH - 2 * MARGIN),
      MARGIN / 2 + at[1] * (HEIGHT - 1.5 * MARGIN),
    ]);
    const inBottomRow = facts.switches.filter(({ at }) => at[1] === 1).length;
    this.radius = Math.max(3.2, Math.min(15, 62 / Math.sqrt(this.points.length), 420 / inBottomRow));
    this.crowding = Math.max(this.points.length / MOST_NAMED, (inBottomRow / 14) ** 2);
    const opacity = Math.max(0.1, Math.min(0.8, 5 / Math.sqrt(facts.links.length)));
    this.route = svg("polyline");
    this.names = svg("g");
    this.circles = this.shadedCircles(onSwitch);
    this.marked = new Set();
    const links = svg("g", { opacity });
    for (const [a, b] of facts.links) {
      const [[x1, y1], [x2, y2]] = [this.points[a], this.points[b]];
      links.append(svg("line", { x1, y1, x2, y2 }));
    }
    this.root.append(links, this.route, ...this.circles, this.names);
    this.followThePointer();
    this.draw();
  }

  shadedCircles(onSwitch) {
    const { switches } = this.facts, most = largest(switches.map(entriesOn));
    const byCapacity = switches.every((node) => node.capacity !== null);
    byId("legend").append(
      "empty", html("span", { class: "ramp" }),
      byCapacity ? "at capacity" : counted(most, "entry", "entries"),
    );
    return switches.map((node, at) => {
      const use = entriesOn(node) / ((byCapacity ? node.capacity : most) || 1);
      const [cx, cy] = this.points[at], fill = `hsl(221 68% ${97 - 66 * use}%)`;
      const tip = `${node.name}: ${counted(entriesOn(node), "entry", "entries")}`;
      const circle = svg("circle", { cx, cy, fill }, svg("title", {}, tip));
      onChoice(circle, () => onSwitch(at));
      return circle;
    });
  }

  mark(switches, isPath = false) {
    this.marked = new Set(switches);
    this.circles.forEach((circle, at) => circle.classList.toggle("marked", this.marked.has(at)));
    this.route.setAttribute("points", isPath ? switches.map((at) => this.points[at]).join(" ") : "");
    this.draw();
  }

  draw() {
    const { x, y, zoom } = this.view, radius = this.radius / Math.sqrt(zoom);
    this.root.setAttribute("viewBox", [x, y, WIDTH / zoom, HEIGHT / zoom].join(" "));
    for (const circle of this.circles) circle.setAttribute("r", radius);
    const few = this.marked.size <= 12 ? [...this.marked] : [];
    const named = this.crowding <= zoom * zoom ? [...this.points.keys()] : few;
    this.names.setAttribute("font-size", 12 / zoom);
    this.names.replaceChildren(...named.map((at) => svg(
      "text", { x: this.points[at][0], y: this.points[at][1] + radius + 13 / zoom },
      this.facts.switches[at].name,
    )));
  }

  followThePointer() {
    const { root, view } = this, unit = () => WIDTH / view.zoom / root.clientWidth;
    root.addEventListener("wheel", (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      const box = root.getBoundingClientRect(), before = unit();
      view.zoom = Math.min(40, Math.max(1, view.zoom * (event.deltaY < 0 ? 1.3 : 1 / 1.3)));
      view.x = view.zoom > 1 ? view.x + (event.clientX - box.left) * (before - unit()) : 0;
      view.y = view.zoom > 1 ? view.y + (event.clientY - box.top) * (before - unit()) : 0;
      this.draw();
    }, { passive: false });
    root.addEventListener("pointermove", (event) => {
      if (event.buttons !== 1 || view.zoom === 1) return;
      view.x -= event.movementX * unit();
      view.y -= event.movementY * unit();
      this.draw();
    });
  }
}
