// `ls` and `df`, with exactly the columns of sftp(1), since scripts parse them.
import { fromKey, isAbsolutePath, isPlainName, joinPath, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { formatMode } from '../../base/file-mode';
import { formatDate } from '../../base/format';
import { printable } from '../../base/text';
import { FileError, type Stats, unlessRefused } from '../../files/file-system';
import { toStats } from '../../files/remote/attributes';
import type { SftpShell } from './session';

interface Listed {
  name: Buffer;
  stats: Stats;
  longName?: Buffer;
}

/** BSD's fmt_scaled: 999B, 1.5K, 100M. */
function scaled(bytes: number): string {
  let value = bytes;
  let unit = 0;
  for (; value >= 1024; unit++) value /= 1024;
  const tenths = Math.round(value * 10) / 10;
  return `${unit === 0 || tenths >= 100 ? Math.round(tenths) : tenths.toFixed(1)}${'BKMGTPE'[unit]}`;
}

/** Of flags that exclude each other, the last one counts. */
const lastOf = (flags: string, choices: string): string | undefined =>
  [...flags].findLast((flag) => choices.includes(flag));

function sorted(items: Listed[], flags: string): Listed[] {
  const order = lastOf(flags, 'Stf');
  if (order === 'f') return items;
  const key = order === 'S' ? 'size' : 'mtime';
  const compare = (a: Listed, b: Listed): number =>
    order ? b.stats[key] - a.stats[key] : Buffer.compare(a.name, b.name);
  return items.sort((a, b) => (flags.includes('r') ? compare(b, a) : compare(a, b)));
}

async function printLong(shell: SftpShell, items: Listed[], flags: string): Promise<void> {
  const ids = (field: 'uid' | 'gid'): number[] => [
    ...new Set(items.flatMap(({ stats }) => stats[field] ?? [])),
  ];
  // Not every server can look up names. The listing then has the server's own lines, or numeric ids.
  const names = await shell.remote
    .call('list', shell.folder, (client) => client.ownerNames(ids('uid'), ids('gid')))
    .catch(ignore);
  const isNumeric = lastOf(flags, '1ln') === 'n';
  for (const { name, stats, longName } of items) {
    const { mode, uid = 0, gid = 0, size, mtime } = stats;
    const owner = [
      (!isNumeric && names?.users.get(uid)) || uid,
      (!isNumeric && names?.groups.get(gid)) || gid,
    ].map((id) => printable(String(id)).padEnd(8));
    if (longName && !names && !isNumeric && !flags.includes('h')) shell.print(longName);
    else
      shell.print(
        `${formatMode(mode)}    ? ${owner.join(' ')} ${(flags.includes('h') ? scaled(size) : String(size)).padStart(8)} ${formatDate(mtime)} `,
        name,
      );
  }
}

/**
 * `widest` is the name length that sftp sizes its columns by, which is not always that of a name it prints.
 */
async function printAll(shell: SftpShell, items: Listed[], flags: string, widest: number): Promise<void> {
  const view = lastOf(flags, '1ln');
  if (view && view !== '1') return printLong(shell, sorted(items, flags), flags);
  const width = (process.stdin.isTTY && process.stdout.columns) || 80;
  const columns = view ? 1 : Math.max(1, Math.floor(width / (widest + 2)));
  const cells = sorted(items, flags).map(({ name }) =>
    printable(name).padEnd(view ? 0 : Math.floor(width / columns)),
  );
  for (let start = 0; start < cells.length; start += columns)
    shell.print(cells.slice(start, start + columns).join(''));
}

function expandBraces(pattern: string): string[] {
  const [, before = '', choices, after = ''] = pattern.match(/^(.*?)(?<!\\)\{([^{}]+)\}(.*)$/s) ?? [];
  const rest = choices === undefined ? [] : expandBraces(after).slice(0, 1000);
  return choices?.split(',').flatMap((choice) => rest.map((end) => before + choice + end)) ?? [pattern];
}

export async function list(shell: SftpShell, flags: string, pattern: string | undefined): Promise<void> {
  const { remote } = shell;
  const prefix =
    pattern && isAbsolutePath(fromKey(pattern)) ? '' : pathKey(shell.folder).replace(/\/?$/, '/');
  const shown = (path: Buffer): Buffer =>
    pathKey(path).startsWith(prefix) ? path.subarray(prefix.length) : path;
  const longest = (names: Buffer[]): number => names.reduce((most, name) => Math.max(most, name.length), 0);

  const paths =
    pattern === undefined
      ? [shell.folder]
      : (await Promise.all(expandBraces(pattern).map((each) => shell.remoteMatches(each)))).flat();
  const examine = async (path: Buffer): Promise<{ path: Buffer; stats: Stats }[]> => {
    const stats = await remote.lstat(path).catch(unlessRefused);
    const isFolder =
      (stats?.kind === 'link' ? await remote.stat(path).catch(unlessRefused) : stats)?.kind === 'folder';
    return stats ? [{ path: isFolder ? fromKey(pathKey(path).replace(/\/?$/, '/')) : path, stats }] : [];
  };
  // The working directory is listed without a stat first, which the root of a Windows server would refuse.
  const found = pattern === undefined ? undefined : (await Promise.all(paths.map(examine))).flat();
  if (found?.length === 0)
    throw new FileError('list', remote.describe(paths[0] ?? shell.folder), 'no such file or directory');
  const onlyFolder = found?.length === 1 && found[0]?.stats.kind === 'folder' ? found[0].path : undefined;
  const folder = found ? onlyFolder : shell.folder;
  if (found && !folder) {
    return printAll(
      shell,
      found.map(({ path, stats }) => ({ name: shown(path), stats })),
      flags,
      longest(found.map(({ path }) => path)),
    );
  }

  const items: Listed[] = [];
  const names: Buffer[] = [];
  for await (const batch of remote.listRaw(folder as Buffer)) {
    for (const { name, longName, attributes } of batch) {
      if ((name[0] === 0x2e && !flags.includes('a')) || !(isPlainName(name) || /^\.\.?$/.test(pathKey(name))))
        continue;
      items.push({
        name: shown(joinPath(folder as Buffer, name)),
        longName,
        stats: toStats(attributes, longName),
      });
      names.push(name);
    }
  }
  await printAll(shell, items, flags, longest(names) + shown(joinPath(folder as Buffer, '.')).length - 1);
}

export async function diskFree(shell: SftpShell, flags: string, path: Buffer): Promise<void> {
  const space = await shell.remote.call('measure', path, (client) => client.space(path));
  const isInodes = flags.includes('i');
  const total = isInodes ? space.files : space.blocks;
  const free = isInodes ? space.filesFree : space.free;
  const available = isInodes ? space.filesAvailable : space.available;
  const figures = [total, total - free, available, free];
  let heading: string;
  let cells: string[];
  if (isInodes) {
    heading = '     Inodes        Used       Avail      (root)';
    cells = figures.map((count) => String(count).padStart(11));
  } else if (flags.includes('h')) {
    heading = '    Size     Used    Avail   (root)';
    cells = figures.map((count) => `${scaled(count * space.blockSize).padStart(7)}B`);
  } else {
    heading = '        Size         Used        Avail       (root)';
    cells = figures.map((count) => String(Math.floor((count * space.blockSize) / 1024)).padStart(12));
  }
  shell.print(`${heading}    %Capacity`);
  shell.print(
    `${cells.join(' ')}         ${total ? `${String(Math.floor((100 * (total - free)) / total)).padStart(3)}%` : 'ERR'}`,
  );
}
