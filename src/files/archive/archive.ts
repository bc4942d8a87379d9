// Packs and unpacks archives on the machine that has the files, so that no file data crosses the network.
import { randomBytes } from 'node:crypto';
import { fromKey } from '../../base/byte-path';
import { printable } from '../../base/text';
import { commitOrFail, discard } from '../commit/commit';
import { moveAll } from '../commit/moves';
import { FileError, type FileSystem, type Located, listAll } from '../file-system';
import { lookUp } from '../look/look';
import { partialPath } from '../partial-name';
import program from './archive.py?raw';
import script from './archive.sh?raw';

const MAX_UNPACKED = { bytes: 100_000_000_000, entries: 1_000_000 };
const MAX_SECONDS = 6 * 3600;
/** Limited because all the names go on one command line. */
const MAX_PACKED_NAMES = 5000;

const FORMATS: [ending: RegExp, format: string][] = [
  [/\.(tar\.gz|tgz)$/i, 'gz'],
  [/\.(tar\.bz2|tbz2?)$/i, 'bz2'],
  [/\.(tar\.xz|txz)$/i, 'xz'],
  [/\.tar$/i, 'tar'],
  [/\.(zip|jar|whl)$/i, 'zip'],
];

export const formatOf = (name: string): string | undefined =>
  FORMATS.find(([ending]) => ending.test(name))?.[1];

/** The name without its archive extension, such as `.tar.gz`. */
export const stemOf = (name: string): string =>
  name.replace(FORMATS.find(([ending]) => ending.test(name))?.[0] ?? '', '');

async function run(
  operation: 'pack' | 'unpack',
  { fs, path }: Located,
  words: (Buffer | string)[],
  signal: AbortSignal,
): Promise<void> {
  const refuse = (why: string): Error => new FileError(operation, fs.describe(path), why);
  if (fs.isRoot) throw refuse('that cannot be done as root');
  if (!(await fs.runScript?.({ script, seconds: 30, signal })))
    throw refuse('that takes python3 there, and a shell that sees the same files');
  const args = [program, operation, ...words].map((word) => Buffer.from(word));
  const answer = (await fs.runScript?.({ script, args, seconds: MAX_SECONDS, signal }))?.findLast(Boolean);
  if (answer !== 'ok')
    throw refuse(answer ? printable(fromKey(answer.slice('no '.length))) : 'it did not finish');
}

async function hiddenNameFor(fs: FileSystem, path: Buffer): Promise<Buffer> {
  if (await lookUp(fs, path)) throw new FileError('make', fs.describe(path), 'that name is taken');
  return partialPath(fs.paths, path, randomBytes(4).toString('hex'));
}

async function place(fs: FileSystem, from: Buffer, to: Buffer): Promise<void> {
  await moveAll(fs, [{ from, to, stats: await fs.lstat(from) }]);
}

/** `names` are relative to `folder`. The archive gets mode 600, since some of its contents may be private. */
export async function pack(
  folder: Located,
  names: Buffer[],
  archive: Buffer,
  signal: AbortSignal,
): Promise<void> {
  const { fs } = folder;
  const format = formatOf(fs.paths.name(archive));
  const refuse = (why: string): Error => new FileError('pack', fs.describe(archive), why);
  if (!format) throw refuse('its name must end in .tar.gz, .zip, .tar, .tar.xz or .tar.bz2');
  if (names.length > MAX_PACKED_NAMES) throw refuse(`over ${MAX_PACKED_NAMES} are marked; pack their folder`);
  const hidden = await hiddenNameFor(fs, archive);
  await run('pack', { fs, path: archive }, [format, hidden, folder.path, ...names], signal);
  await place(fs, hidden, archive).catch(async (error: unknown) => {
    await discard(fs, hidden);
    throw error;
  });
}

/**
 * Unpacks into a new folder, which appears only when complete. An archive of a single folder becomes that
 * folder.
 */
export async function unpack(archive: Located, folder: Buffer, signal: AbortSignal): Promise<void> {
  const { fs } = archive;
  const hidden = await hiddenNameFor(fs, folder);
  await run(
    'unpack',
    archive,
    [archive.path, hidden, `${MAX_UNPACKED.bytes}`, `${MAX_UNPACKED.entries}`],
    signal,
  );
  const [only, ...others] = await listAll(fs, hidden);
  if (only?.kind !== 'folder' || others.length > 0) return place(fs, hidden, folder);
  await place(fs, fs.paths.join(hidden, only.name.toString('latin1')), folder);
  await commitOrFail(fs, [{ kind: 'remove', path: hidden, expected: 'anything', isFolder: true }]);
}
