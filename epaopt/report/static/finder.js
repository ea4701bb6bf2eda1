// The map's search box. It lists all that match, and says so when nothing does.

const MOST_LISTED = 8;
const KIND_FIRST = /^(node|link|junction|reservoir|tank|pipe|pump|valve|hydrant)\s+(.+)$/;

// Those with this ID in any case of letters, the very ID first; failing that, those whose ID contains it.
function matches(data, query) {
  const [, word, id] = query.toLowerCase().match(KIND_FIRST) ?? [null, null, query.toLowerCase()];
  const all = ["node", "link"].flatMap((kind) => data[kind].ids.map((name, at) => ({ kind, at, name })));
  const isOfKind = ({ kind, at }) => {
    if (word === "valve") return kind === "link" && data.devices.Valve.includes(at);
    return !word || kind === (word === "hydrant" ? "node" : word) || data[kind].tips[at][0].toLowerCase().startsWith(word);
  };
  const same = all.filter(({ name }) => name.toLowerCase() === query.toLowerCase());
  const candidates = same.length ? same : all.filter(isOfKind).filter(({ name }) => name.toLowerCase().includes(id));
  const whole = same.length ? same : candidates.filter(({ name }) => name.toLowerCase() === id);
  return whole.length ? whole.sort((one, other) => query.endsWith(other.name) - query.endsWith(one.name)) : candidates;
}

class Finder {
  constructor(map) {
    Object.assign(this, { map, input: map.part("input"), answer: map.part(".found") });
    this.input.addEventListener("input", () => this.clear());
    this.input.addEventListener("keydown", ({ key }) => key === "Enter" && this.find(this.input.value.trim()));
  }

  clear() {
    this.found = null;
    this.answer.replaceChildren();
    this.input.removeAttribute("aria-invalid");
    this.map.point(null);
  }

  // Asking again gives the next match.
  find(query) {
    if (this.found?.length) return this.choose((this.chosen + 1) % this.found.length);
    this.clear();
    if (!query) return;
    const { data } = this.map;
    this.found = matches(data, query);
    if (!this.found.length) {
      this.input.setAttribute("aria-invalid", true);
      return this.answer.append(`Nothing on this map matches “${query}”.`);
    }
    const buttons = this.found
      .slice(0, MOST_LISTED)
      .map(({ kind, at }, k) => Object.assign(element("button", data[kind].tips[at][0]), { onclick: () => this.choose(k) }));
    const more = this.found.length - buttons.length;
    this.answer.append("Found: ", ...buttons, more ? ` and ${more.toLocaleString("en")} more` : "");
    this.choose(0);
  }

  choose(chosen) {
    this.chosen = chosen;
    this.answer.querySelectorAll("button").forEach((button, k) => button.setAttribute("aria-pressed", k === chosen));
    this.map.centre(this.found[chosen]);
  }
}
