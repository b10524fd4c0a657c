// The page's copy of the network, kept current by applying updates.

export const edgeKey = ({ source, target }) => JSON.stringify([source, target]);

const byName = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
const byRank = (a, b) => b.gain - a.gain || byName(a.source, b.source) || byName(a.target, b.target);

export class Network {
  edges = new Map();
  loaded = false;
  #ranked = null;
  #beforeReset = null;

  /** Apply an update, and return the edges that came and went. The first reset is no change. */
  apply(update) {
    this.#ranked = null;
    if (update.reset) {
      this.#beforeReset ??= this.edges;
      this.edges = new Map();
    }
    for (const edge of [...update.added, ...update.changed, ...update.removed]) edge.key = edgeKey(edge);
    for (const edge of update.removed) this.edges.delete(edge.key);
    for (const edge of [...update.added, ...update.changed]) this.edges.set(edge.key, edge);
    if (!this.#beforeReset) return update;
    if (update.more) return { added: [], removed: [] };

    const [before, first] = [this.#beforeReset, !this.loaded];
    [this.#beforeReset, this.loaded] = [null, true];
    const only = (these, those) => (first ? [] : [...these.values()].filter((edge) => !those.has(edge.key)));
    return { added: only(this.edges, before), removed: only(before, this.edges) };
  }

  /** The edges by gain falling, then source, then target. */
  get ranked() {
    this.#ranked ??= [...this.edges.values()].sort(byRank);
    return this.#ranked;
  }
}
