import { UsageError } from '../../base/errors';
import { hasGlob } from '../../base/glob';
import { type FileSystem, unlessRefused } from '../../files/file-system';
import { expandGlob } from '../../files/glob';
import type { Job } from '../../files/job';
import { LOCAL, type Site, siteName } from '../../files/site';
import type { ClaimedNames } from '../../files/transfer/claims';
import { parseRemoteTarget, type RemoteTarget } from '../../ssh/destination';
import { argumentBytes } from '../../system/argument-bytes';
import { asGlob, shellExpandsPatterns } from '../../system/local-paths';
import { patternsOf } from '../support/excludes';
import { printJson } from '../support/output';
import {
  backupDirOf,
  limitOf,
  outcomeOf,
  readAhead,
  runJob,
  sitesOf,
  siteWith,
  statusOf,
  type TransferFlags,
} from '../support/run-job';
import { withPool } from '../support/with-pool';

interface CopyFlags extends TransferFlags {
  recursive?: boolean;
  preserve?: boolean;
}

interface Operand {
  destination: Site;
  path: string;
}

/** A name that exists as it is written is never taken for a pattern. One that matches nothing fails as a name. */
async function expand(fs: FileSystem, typed: string): Promise<{ paths: Buffer[]; listed: boolean }> {
  const literal = await fs.resolve(argumentBytes(typed));
  const pattern = fs.isRemote ? typed : asGlob(typed);
  const mayBePattern = (fs.isRemote || !shellExpandsPatterns) && (hasGlob(pattern) || pattern.includes('\\'));
  if (!mayBePattern || (await fs.lstat(literal).catch(unlessRefused)))
    return { paths: [literal], listed: false };
  const paths = await expandGlob(fs, argumentBytes(pattern));
  return { paths: paths.length > 0 ? paths : [literal], listed: true };
}

function copy(sources: Operand[], target: Operand, flags: CopyFlags): Promise<number> {
  limitOf(flags);
  const exclude = patternsOf(flags.exclude);
  const backupDir = backupDirOf(flags);
  return withPool(flags, async (pool, signal) => {
    const sites = sitesOf(pool, flags);
    const names: ClaimedNames = new Map();
    const to = sites.hold(siteWith(flags, target.destination)).fs;
    const hosts = [...new Set(sources.map(({ destination }) => siteName(destination)))];
    const jobs: Job[] = [];
    for (const host of hosts) {
      const own = sources.filter(({ destination }) => siteName(destination) === host);
      const from = sites.hold(siteWith(flags, own[0]?.destination ?? LOCAL)).fs;
      const connecting = Promise.all([from.connect(signal), to.connect(signal)]);
      const [first] = own;
      if (flags.recursive && first?.destination === LOCAL) void readAhead(sites, first.path, connecting);
      await connecting;
      if (to.helper?.isWorthAsking(sites.local.readAhead.size)) to.helper.prepare('upload');
      if (flags.recursive && from.helper?.isWorthAsking(Number.POSITIVE_INFINITY))
        from.helper.prepare('read');
      const found = await Promise.all(own.map(({ path }) => expand(from, path)));
      const spec = {
        sources: found.flatMap(({ paths }) => paths),
        target: await to.resolve(argumentBytes(hosts.length > 1 ? `${target.path}/` : target.path)),
        listed: found.some(({ listed }) => listed),
        recursive: flags.recursive ?? false,
        preserve: flags.preserve,
        exclude,
        backupDir,
        clash: 'overwrite' as const,
      };
      jobs.push(await runJob([from, to], spec, pool, flags, signal, { names }));
    }
    if (flags.json) printJson(outcomeOf(jobs));
    return statusOf(jobs);
  });
}

function remote(text: string): RemoteTarget {
  const target = parseRemoteTarget(text);
  if (!target) throw new UsageError(`"${text}" is not HOST:PATH`);
  return target;
}

function local(text: string): Operand {
  if (text === '') throw new UsageError('a local path is empty');
  if (parseRemoteTarget(text))
    throw new UsageError(`"${text}" should be local; write ./${text} if that is its name`);
  return { destination: LOCAL, path: text };
}

export function get(paths: string[], flags: CopyFlags): Promise<number> {
  const target = paths.length > 1 ? (paths.pop() as string) : '.';
  return copy(paths.map(remote), local(target), flags);
}

export function put(paths: string[], flags: CopyFlags): Promise<number> {
  if (paths.length < 2) throw new UsageError('put takes LOCAL... HOST:PATH');
  const target = remote(paths.pop() as string);
  return copy(paths.map(local), target, flags);
}
