import { joinPath, nameOf } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { printable } from '../../base/text';
import { lookUp } from '../../files/look/look';
import type { TransferQueue } from '../../files/queue';
import { LOCAL } from '../../files/site';
import type { Sites } from '../../files/sites';
import type { Destination } from '../../ssh/destination';
import { treePath } from '../../system/local-paths';
import { confirmation } from '../dialogs/sheet';
import type { FilesServices } from './services';

export interface Upload {
  paths: string[];
  destination: Destination;
  /** The remote folder. Undefined means the home. */
  folder: Buffer | undefined;
}

/**
 * Uploads files through the queue. Resolves to their remote paths, or to undefined unless all of them
 * arrived.
 */
export async function upload(
  deck: FilesServices,
  sites: Sites,
  queue: TransferQueue,
  { paths, destination, folder }: Upload,
): Promise<Buffer[] | undefined> {
  const { fs, release } = sites.hold(destination);
  try {
    await fs.connect(new AbortController().signal);
    const target = await fs.resolve(folder ?? '~');
    if ((await fs.stat(target)).kind !== 'folder')
      throw new Failure(`upload to ${fs.describe(target)}: it is not a folder`);
    const sources = paths.map(treePath);
    const targets = sources.map((path) => joinPath(target, nameOf(path)));
    const found = await Promise.all(targets.map((path) => lookUp(fs, path)));
    const taken = targets.filter((_, index) => found[index]).map((path) => `${fs.label}:${printable(path)}`);
    if (taken.length > 0 && !(await deck.ask(confirmation('Replace?', taken, 'replace')))) return undefined;
    const clash = taken.length > 0 ? 'overwrite' : 'skip';
    const item = queue.add({
      from: LOCAL,
      to: destination,
      spec: { sources, target, placing: 'inside', recursive: false, clash },
    });
    await queue.whenSettled(item);
    return item.state === 'done' && item.job?.progress.filesCopied === sources.length ? targets : undefined;
  } finally {
    release();
  }
}
