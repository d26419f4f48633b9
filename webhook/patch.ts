/** The only kind of JSON Patch operation that the webhook needs: `add` inserts into a list and sets in a mapping. */
export interface Operation {
  op: 'add';
  path: string;
  value: unknown;
}

export const add = (path: string, value: unknown): Operation => ({ op: 'add', path, value });

/** Puts items at the end of a list that may be absent. */
export function append(path: string, present: readonly unknown[] | undefined, items: readonly unknown[]): Operation[] {
  if (items.length === 0) return [];
  return present?.length ? items.map((item) => add(`${path}/-`, item)) : [add(path, items)];
}
