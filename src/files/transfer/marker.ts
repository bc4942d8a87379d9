// Tests whether a source folder and a target folder are the same. Paths cannot tell: a host may be this
// machine, two hosts may share a disk, and a folder may be mounted twice. So a marker file is created in the
// target, and looked for in the source.

import { pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { discard } from '../commit/commit';
import type { Reader } from '../file-system';
import { type FileSystem, unlessRefused } from '../file-system';
import { lookAt } from '../look/look';
import type { Probe } from '../look/same-folder';
import { partialPath, tagOf } from '../partial-name';
import { createAnew } from '../stage/hidden-file';

/**
 * `onMarker` is called with each folder before a marker is created there, so that one left by a kill can be
 * found later.
 */
export function markerProbe(
  source: Reader,
  target: FileSystem,
  tag: string,
  onMarker: (folder: Buffer) => void = ignore,
): Probe {
  return async (sourceFolder, targetFolder) => {
    // The name depends on both folders, or one probe could see the marker of another that runs at the same
    // time.
    const name = `probe-${tagOf(pathKey(sourceFolder), pathKey(targetFolder))}`;
    const marker = partialPath(target.paths, target.paths.join(targetFolder, name), tag);
    onMarker(targetFolder);
    const create = (): ReturnType<FileSystem['open']> =>
      target.open(marker, { access: 'create', mode: 0o600 });
    const file = await createAnew(target, marker, create).catch(unlessRefused);
    if (!file) return undefined;
    await file.close().catch(unlessRefused);
    const seen = await lookAt(source, source.paths.join(sourceFolder, target.paths.name(marker)));
    await discard(target, marker);
    return seen.state === 'unknown' ? undefined : seen.state === 'present';
  };
}
