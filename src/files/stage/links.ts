import { commitOrFail, discard } from '../commit/commit';
import type { Context } from '../context';
import { asRefusal, unlessRefused } from '../file-system';
import { partialPath } from '../partial-name';
import type { Staged, Write } from './write';

/**
 * Copies a symlink. One that replaces something is made under a partial name, as a file is. A new one is made
 * directly.
 */
export async function stageLink(
  context: Context,
  write: Write,
  prepareTarget: () => Promise<void>,
): Promise<Staged> {
  const { source, target, tag } = context;
  const { from, to, stats, existing, how } = write;
  const content = await source.readlink(from);
  if (existing.state !== 'absent' && how === 'beside') {
    const path = partialPath(target.paths, to, tag);
    await discard(target, path);
    await target.link('symbolic', content, path);
    return { state: 'hidden', file: { path, stats } };
  }
  if (existing.state !== 'absent') {
    await prepareTarget();
    await commitOrFail(target, [{ kind: 'remove', path: to, expected: 'anything' }]);
  }
  await target.link('symbolic', content, to).catch(async (error: unknown) => {
    const refusal = asRefusal(error);
    // The symlink exists already if an earlier attempt made it, and the connection was lost before the reply.
    if (!(await target.readlink(to).catch(unlessRefused))?.equals(content)) throw refusal;
  });
  return { state: 'arrived', stats: undefined };
}
