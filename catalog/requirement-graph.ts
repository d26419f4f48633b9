import type { Entry } from './entry.ts';
import type { Request } from './request.ts';

/** An entry points at its requirements, and each of those at its matches. That keeps the edges few. */
type Node = Entry | Request;

interface Place {
  /** The length of the longest way down from the node. */
  depth: number;
  /** The nodes that it can reach and be reached from, if there are any. */
  cycle?: ReadonlySet<Node>;
}

/** Depths and cycles, worked out only for the part of a catalog that is asked about. */
export class RequirementGraph {
  readonly #places = new Map<Node, Place>();
  readonly #requires: (entry: Entry) => readonly Request[];

  constructor(requires: (entry: Entry) => readonly Request[]) {
    this.#requires = requires;
  }

  depth(entry: Entry): number {
    return this.#place(entry).depth;
  }

  /** The shortest way from `entry` back to itself, ends included. */
  cycle(entry: Entry): Entry[] | undefined {
    const { cycle } = this.#place(entry);
    if (!cycle) return undefined;
    const cameFrom = new Map<Node, Node>(this.#next(entry).map((node) => [node, entry]));
    for (const node of cameFrom.keys()) {
      if (cameFrom.has(entry)) break;
      for (const next of this.#next(node)) if (cycle.has(next) && !cameFrom.has(next)) cameFrom.set(next, node);
    }
    const way = [entry];
    for (let node = cameFrom.get(entry); node && node !== entry; node = cameFrom.get(node)) {
      if ('tool' in node) way.push(node);
    }
    return [entry, ...way.reverse()];
  }

  #next(node: Node): readonly Node[] {
    return 'tool' in node ? this.#requires(node) : [...node.matches];
  }

  #place(entry: Entry): Place {
    if (!this.#places.has(entry)) this.#explore(entry);
    return this.#places.get(entry) as Place;
  }

  /** Tarjan's algorithm, with a stack of its own: a chain of requirements can be as long as a catalog. */
  #explore(start: Node): void {
    const open: Node[] = [];
    const indexes = new Map<Node, number>();
    const enter = (node: Node) => {
      const index = open.push(node) - 1;
      indexes.set(node, index);
      return { index, low: index, depth: 0, rest: [...this.#next(node)] };
    };
    const frames = [enter(start)];
    for (let frame = frames.at(-1); frame; frame = frames.at(-1)) {
      const next = frame.rest.at(-1);
      if (!next) {
        frames.pop();
        const parent = frames.at(-1);
        if (parent) parent.low = Math.min(parent.low, frame.low);
        if (frame.low < frame.index) continue;
        const members = open.splice(frame.index);
        const place = { depth: frame.depth, cycle: members.length > 1 ? new Set(members) : undefined };
        for (const member of members) this.#places.set(member, place);
      } else if (this.#places.has(next) || indexes.has(next)) {
        frame.rest.pop();
        const place = this.#places.get(next);
        if (place) frame.depth = Math.max(frame.depth, place.depth + 1);
        else frame.low = Math.min(frame.low, indexes.get(next) ?? frame.low);
      } else {
        frames.push(enter(next));
      }
    }
  }
}
