// Which trash a folder's entries can go to. Only the account's own in its home is used: one at the top of another disk
// could be within a folder that a web server gives out.
import { allEnded } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { mayRenameBetween } from '../commit/moves';
import { asRefusal, FileError, type FileSystem } from '../file-system';
import { look, lookThrough } from '../look/look';
import { Trash } from './trash';

const SERVED_PATH = /\/(www|public_html|htdocs|httpdocs|wwwroot|webroot|html|ftp)(\/|$)|^\/srv\/http(\/|$)/i;
/** A home that holds one of these is a web site itself. */
const SITE_FILES = ['index.html', 'index.htm', 'index.php', '.htaccess'];

/** Why there is none, to follow "It cannot be undone, since". */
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
  if (!fs.isOrdinary || (await fs.lacksModes?.())) return 'this system has no trash that sshdeck can use';
  const home = await fs.resolve('~');
  // In a chroot, all that can be reached may be given out.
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

/** It changes nothing. `dataFolder` is XDG_DATA_HOME, which is known only on this machine. */
export async function trashOf(fs: FileSystem, dataFolder?: Buffer): Promise<Trash | NoTrash> {
  const found = await locate(fs, dataFolder);
  return typeof found === 'string' ? found : found.trash;
}

/** The same, if a rename can lead there from `folder`. `real` is that folder's real path. */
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
