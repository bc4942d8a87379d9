// This machine's own resolvers, which change as it moves from one network to another.
import { type FSWatcher, realpathSync, watch } from 'node:fs';
import { basename, dirname } from 'node:path';
import { emptyOnError, ignore } from '../../base/errors';
import { readTextFile } from '../../storage/text-file';
import { parseNameservers } from './network';

/**
 * Both files are read. With systemd-resolved, the first lists only the local stub resolver. The second lists
 * the real servers, which programs may query directly.
 */
const FILES = ['/etc/resolv.conf', '/run/systemd/resolve/resolv.conf'];
/** Polling catches the changes that fs.watch misses, such as a mount over the file. */
const POLL_MILLISECONDS = 1000;

export function localResolvers(): string[] {
  const listed = FILES.flatMap((file) =>
    emptyOnError(() => parseNameservers(readTextFile(file)?.text ?? '')),
  );
  return listed.length > 0 ? [...new Set(listed)] : ['127.0.0.1'];
}

/** Calls `onChange` whenever the resolvers may have changed, until the returned function is called. */
export function watchResolvers(onChange: () => void): () => void {
  const paths = new Set(FILES.flatMap((file) => [file, ...emptyOnError(() => [realpathSync(file)])]));
  const watchers = [...paths].flatMap((path): FSWatcher[] => [
    // The file is usually replaced by a rename, which only a watch on its folder sees.
    ...emptyOnError(() => [watch(dirname(path), (_, name) => name === basename(path) && onChange())]),
    ...emptyOnError(() => [watch(path, onChange)]),
  ]);
  for (const watcher of watchers) watcher.on('error', ignore).unref();
  const timer = setInterval(onChange, POLL_MILLISECONDS).unref();
  return () => {
    clearInterval(timer);
    for (const watcher of watchers) watcher.close();
  };
}
