import { expect } from 'vitest';
import { snapshot, until } from '../support';
import { withShell } from '../support/server-tools';

/** A host, and a watch of a small site that has done its first sync. */
export async function watching(flags = [], prepare = () => {}) {
  const host = await withShell();
  const { box } = host;
  for (const name of ['index', 'a/one', 'a/b/two', 'z/three']) box.write(`home/site/${name}`, name);
  prepare(box);
  const running = box.launch(['sync', '--watch', ...flags, 'site', 'web:site']);
  await until(
    () => running.stderr.includes('watching'),
    () => running.stderr,
  );
  const state = (root) => {
    try {
      return snapshot(box.path(`${root}/site`), true);
    } catch {
      return 'changing';
    }
  };
  const settles = (expected = state('home')) => expect.poll(() => state('remote')).toEqual(expected);
  return { ...host, running, settles, state, path: (name) => box.path(`home/site/${name}`) };
}
