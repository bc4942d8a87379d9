// What `op_list` in trees.sh prints.
import { fromKey } from '../../base/byte-path';
import { kindOfMode } from '../../base/file-mode';
import type { Entry } from '../file-system';
import type { TreeListing } from './bulk';

const TYPE_BITS: Record<string, number> = {
  ...{ f: 0o100000, d: 0o040000, l: 0o120000 },
  ...{ p: 0o010000, c: 0o020000, b: 0o060000, s: 0o140000 },
};
const RECORD = /^([fdlpcbs]) (\d+) ([0-7]+) (\d+) (\d+) (\d+) (\d+) /;
const FIELDS = 7;
/** SFTP tells a later time in its own way, and it is SFTP's that is compared and recorded. */
const LAST_TIME = 0xffffffff;

function toEntry(record: string): Entry | undefined {
  const [start, type = '', size, permissions = '', uid, gid, mtime, atime] = RECORD.exec(record) ?? [];
  if (start === undefined || Number(mtime) > LAST_TIME) return undefined;
  const mode = (TYPE_BITS[type] ?? 0) | (Number.parseInt(permissions, 8) & 0o7777);
  return {
    name: fromKey(record.slice(Math.max(start.length, record.lastIndexOf('/') + 1))),
    kind: kindOfMode(mode),
    size: Number(size),
    mode,
    mtime: Number(mtime),
    atime: Number(atime),
    uid: Number(uid),
    gid: Number(gid),
  };
}

/**
 * A folder with no record in it may be empty, closed, or left out, so it counts as unknown. Records stay text until
 * their folder is asked for, which takes a fifth of the memory.
 */
export function parseFindOutput(output: Buffer): TreeListing | undefined {
  const folders = new Map<string, string[]>();
  const records = output.toString('latin1').split('\0');
  if (records.pop() !== '') return undefined;
  for (const record of records) {
    let start = 0;
    for (let field = 0; field < FIELDS; field++) {
      start = record.indexOf(' ', start) + 1;
      if (start === 0) return undefined;
    }
    const folder = record.slice(start, Math.max(start, record.lastIndexOf('/')));
    const known = folders.get(folder);
    if (known) known.push(record);
    else folders.set(folder, [record]);
  }
  return (folder) => {
    const entries = folders.get(folder)?.map(toEntry);
    folders.delete(folder);
    return entries?.every((entry) => entry !== undefined) ? entries : undefined;
  };
}
