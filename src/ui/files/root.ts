// Switches one side of the Files pane to root, through sudo.

import { reason } from '../../base/errors';
import { type FileSystem, sudoMayHelp } from '../../files/file-system';
import type { Queued, TransferQueue } from '../../files/queue';
import { asRoot, asUser, LOCAL, type Site } from '../../files/site';
import { confirmation, type Sheet } from '../dialogs/sheet';
import { Unavailable } from '../pane';
import { openFolderOf } from './chosen';
import type { FilesServices } from './services';
import type { FilesSide } from './side';

const offer = (error: unknown): Sheet<boolean> =>
  confirmation('Permission denied', [reason(error), '', 'Try again as root, with sudo?'], 'use sudo');

export async function toggleRoot(deck: FilesServices, side: FilesSide): Promise<void> {
  const { held, path } = openFolderOf(deck, side);
  const { site } = held;
  if (site === LOCAL) throw new Unavailable('Only a side that is on a host can be used as root.');
  const select = side.current?.entry.name;
  if (!site.sudo) return side.visit(asRoot(site), path, select);
  // The user's own account may not be able to open this folder, so fall back to the home.
  await side.visit(asUser(site), path, select).catch(() => side.visit(asUser(site), '~'));
}

/** Runs `work`. If permission is denied, offers to switch the side to root, and then runs it again. */
export async function orAsRoot<T>(
  deck: FilesServices,
  side: FilesSide,
  work: (fs: FileSystem, site: Site) => Promise<T>,
): Promise<T> {
  const { fs, held } = openFolderOf(deck, side);
  try {
    return await work(fs, held.site);
  } catch (error) {
    const isCurrent = deck.tab === 'files' && side.isOn(held.site);
    if (!isCurrent || !sudoMayHelp(fs, error) || !(await deck.ask(offer(error)))) throw error;
    await toggleRoot(deck, side);
    return work(openFolderOf(deck, side).fs, asRoot(held.site));
  }
}

/**
 * Offers to retry a failed transfer as root. Only the end that was denied uses sudo, and only for this
 * transfer.
 */
export async function offerRootFor(deck: FilesServices, queue: TransferQueue, item: Queued): Promise<void> {
  const { job, from, to, spec } = item;
  if (!job || item.state !== 'failed') return;
  const denials = [job.source, job.target].map((fs) =>
    job.failures.find((failure) => sudoMayHelp(fs, failure)),
  );
  const denial = denials[0] ?? denials[1];
  if (!denial || !(await deck.askIn('files', offer(denial))) || item.state !== 'failed') return;
  deck.messages.dismiss();
  await queue.cancel(item);
  queue.add({ from: denials[0] ? asRoot(from) : from, to: denials[1] ? asRoot(to) : to, spec });
}
