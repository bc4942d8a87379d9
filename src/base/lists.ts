/** Pairs each item with the value at the same index. Throws if the lists differ in length. */
export function zip<A, B>(items: readonly A[], values: readonly B[]): [A, B][] {
  if (items.length !== values.length) throw new Error(`${items.length} items have ${values.length} values`);
  return items.map((item, index) => [item, values[index] as B]);
}

export function* inGroupsOf<T>(size: number, items: readonly T[]): Iterable<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
