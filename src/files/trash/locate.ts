// Finds the trash that a folder's entries can be moved to. Only the trash in the account's home is used,
// because one at the top of another disk could be inside a folder that a web server publishes.
import { allEnded } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { mayRenameBetween } from '../commit/moves';
import { asRefusal, FileError, type FileSystem } from '../file-system';
import { look, lookThrough } from '../look/look';
import { Trash } from './trash';

const SERVED_PATH = /\/(www|public_html|htdocs|httpdocs|wwwroot|webroot|html|ftp)(\/|$)|^\/srv\/http(\/|$)/i;
/** A remote home folder that holds one of these files is taken to be a web site, and gets no trash. */
const SITE_FILES = ['index.html', 'index.htm', 'index.php', '.htaccess'];

/** The reason why there is no trash, worded to follow "It cannot be undone, since". */
export type NoTrash = string;

async function nearestThatExists(fs: FileSystem, path: Buffer): Promise<{ existing: Buffer; real: Buffer }> {
  const parent = fs.paths.parent(path);
  if (parent.equals(path) || (await lookThrough(fs, path)))
    return { existing: path, real: await fs.realpath(path) };
  const above = await nearestThatExists(fs, parent);
  return { ...above, real: fs.paths.join(above.real, fs.paths.name(path)) };
}

async function locate(
  fs: FileSystem,
  dataFolder: Buffer | undefined,
): Promise<{ trash: Trash; existing: Buffer } | NoTrash> {
  if (fs.isRoot) return 'root has no trash here';
  if (!fs.hasRealFiles || (await fs.lacksModes?.())) return 'this system has no trash that sshdeck can use';
  const home = await fs.resolve('~');
  // A home of `/` means a chroot, in which everything may be published.
  if (fs.paths.split(home).length === 0) return 'this account has no private home for a trash';
  const folder = fs.paths.join(dataFolder ?? fs.paths.join(home, '.local/share'), 'Trash');
  const [{ existing, real }, signs] = await allEnded([
    nearestThatExists(fs, folder),
    look(
      fs,
      SITE_FILES.map((name) => fs.paths.join(home, name)),
    ),
  ]);
  const isServed =
    SERVED_PATH.test(pathKey(real)) || (fs.isRemote && signs.some(({ state }) => state !== 'absent'));
  return isServed
    ? 'the home may be served, so a trash there would not be private'
    : { trash: new Trash(fs, real), existing };
}

/**
 * The account's trash, or why it has none. This creates nothing. `dataFolder` is XDG_DATA_HOME, known only on
 * this machine.
 */
export async function trashOf(fs: FileSystem, dataFolder?: Buffer): Promise<Trash | NoTrash> {
  const found = await locate(fs, dataFolder);
  return typeof found === 'string' ? found : found.trash;
}

/**
 * Like `trashOf`, but also requires that files can be renamed from `folder` into the trash. `real` is that
 * folder's real path.
 */
export async function trashFor(
  fs: FileSystem,
  folder: Buffer,
  dataFolder?: Buffer,
): Promise<{ trash: Trash; real: Buffer } | NoTrash> {
  const search = async (): ReturnType<typeof trashFor> => {
    const [found, real] = await allEnded([locate(fs, dataFolder), fs.realpath(folder)]);
    if (typeof found === 'string') return found;
    if (found.trash.holds(real)) return 'it is in the trash already';
    if (!(await mayRenameBetween(fs, real, found.existing))) return 'there is no trash on that disk';
    return { trash: found.trash, real };
  };
  const outcome = await search().catch(asRefusal);
  return outcome instanceof FileError ? 'the trash cannot be reached' : outcome;
}
