// Guests cannot follow a symlink that leads out of a shared folder, but the owner's own programs would. So a
// guest may neither create such a symlink nor produce one by moving things.
import { lstatSync, readdirSync, readlinkSync } from 'node:fs';
import { fromKey, isAbsolutePath, joinPath, parentOf, pathKey } from '../base/byte-path';
import { errorCode } from '../base/errors';
import { Denied, type Jail } from './jail';

const MAX_ENTRIES_MOVED = 200_000;

const partsOf = (path: Buffer): string[] =>
  pathKey(path)
    .split('/')
    .filter((part) => part !== '' && part !== '.');
const leadsOutside = (): Error => new Denied('a link must be relative and stay inside the shared folder');

/** How many folders lie between the top of the share and a real path. */
const depthOf = (jail: Jail, real: Buffer): number => partsOf(jail.toVisible(real)).length - 1;

/**
 * Throws if a symlink at the real path `path` would lead outside. `..` is allowed only at the start of the
 * target, since after another symlink it could lead anywhere.
 */
export function checkLink(jail: Jail, path: Buffer, target: Buffer): void {
  const parts = partsOf(target);
  const climbs = parts.lastIndexOf('..') + 1;
  const isOrderly = parts.slice(0, climbs).every((part) => part === '..') && climbs <= depthOf(jail, path);
  if (isAbsolutePath(target) || !isOrderly) throw leadsOutside();
  // Check each step of the target too, since it may pass through one of the owner's symlinks that leads
  // outside.
  for (let length = 1; length <= parts.length; length++) {
    try {
      jail.follow(joinPath(jail.toVisible(parentOf(path)), fromKey(parts.slice(0, length).join('/'))));
    } catch (error) {
      if (errorCode(error) === 'EACCES') throw leadsOutside();
    }
  }
}

/** Throws if moving `from` to `to`, both real paths, would make a symlink lead outside. */
export function checkMove(jail: Jail, from: Buffer, to: Buffer): void {
  const stats = lstatSync(from);
  if (stats.isSymbolicLink()) checkLink(jail, to, readlinkSync(from, 'buffer'));
  if (!stats.isDirectory() || depthOf(jail, to) >= depthOf(jail, from)) return;
  let count = 0;
  const folders = [{ path: from, depth: depthOf(jail, to) + 1 }];
  for (const { path, depth } of folders) {
    for (const entry of readdirSync(path, { encoding: 'latin1', withFileTypes: true })) {
      count++;
      if (count > MAX_ENTRIES_MOVED)
        throw new Denied(`a folder of over ${MAX_ENTRIES_MOVED} entries cannot be moved up`);
      const child = joinPath(path, fromKey(entry.name));
      if (entry.isDirectory()) folders.push({ path: child, depth: depth + 1 });
      const climbs = entry.isSymbolicLink()
        ? partsOf(readlinkSync(child, 'buffer')).filter((part) => part === '..')
        : [];
      if (climbs.length > depth) throw new Denied('a link in it would then lead outside the shared folder');
    }
  }
}
