import type { Readable } from 'node:stream';
import { ignore, UsageError } from '../../base/errors';
import { hasGlob } from '../../base/glob';
import { type FileSystem, unlessRefused } from '../../files/file-system';
import { expandGlob } from '../../files/glob';
import type { Job, JobSpec } from '../../files/job';
import { InputPipe, OutputPipe } from '../../files/local/pipes';
import { LOCAL, type Site, siteName } from '../../files/site';
import type { ClaimedNames } from '../../files/transfer/claims';
import { SharedInput } from '../../hosts/shared-input';
import { parseRemoteTarget, type RemoteTarget } from '../../ssh/destination';
import { argumentBytes } from '../../system/argument-bytes';
import { asGlob, shellExpandsPatterns } from '../../system/local-paths';
import { patternsOf } from '../support/excludes';
import { printJson, say } from '../support/output';
import { pipeAmong, specFor } from '../support/piped-source';
import {
  backupDirOf,
  isForManyHosts,
  limitOf,
  outcomeOf,
  readAhead,
  runJob,
  sitesOf,
  siteWith,
  statusOf,
  type TransferFlags,
} from '../support/run-job';
import { standardInputSize, standardOutput } from '../support/standard-streams';
import { withPool } from '../support/with-pool';

interface CopyFlags extends TransferFlags {
  recursive?: boolean;
  preserve?: boolean;
  stdout?: boolean;
}

interface Operand {
  destination: Site;
  path: string;
}

/**
 * Expands a glob pattern. A name that exists literally is never treated as one. A pattern that matches
 * nothing is kept as a name, and fails later as missing.
 */
async function expand(fs: FileSystem, typed: string): Promise<{ paths: Buffer[]; listed: boolean }> {
  const literal = await fs.resolve(argumentBytes(typed));
  const pattern = fs.isRemote ? typed : asGlob(typed);
  const mayBePattern = (fs.isRemote || !shellExpandsPatterns) && (hasGlob(pattern) || pattern.includes('\\'));
  if (!mayBePattern || (await fs.lstat(literal).catch(unlessRefused)))
    return { paths: [literal], listed: false };
  const paths = await expandGlob(fs, argumentBytes(pattern));
  return { paths: paths.length > 0 ? paths : [literal], listed: true };
}

function specOf(flags: CopyFlags): Omit<JobSpec, 'sources' | 'target'> {
  limitOf(flags);
  return {
    recursive: flags.recursive ?? false,
    preserve: flags.preserve,
    exclude: patternsOf(flags.exclude),
    backupDir: backupDirOf(flags),
    clash: 'overwrite',
  };
}

function copy(sources: Operand[], target: Operand, flags: CopyFlags): Promise<number> {
  const common = specOf(flags);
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
        ...common,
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

/**
 * Concatenates the files, as cat does. It stops at the first failure, since later files would hide the gap.
 */
function getToStdout(sources: Operand[], flags: CopyFlags): Promise<number> {
  const unfit = (['json', 'recursive', 'verify'] as const).find((name) => flags[name]);
  if (unfit) throw new UsageError(`--stdout and --${unfit} cannot be used together`);
  const common = { ...specOf(flags), placing: 'as' as const, preserve: false, backupDir: undefined };
  // Show no progress if stdout is a terminal, where it would be drawn into the file's text.
  const shown = { ...flags, quiet: flags.quiet || process.stdout.isTTY || !process.stderr.isTTY };
  return withPool(flags, async (pool, signal) => {
    const sites = sitesOf(pool, flags);
    const to = new OutputPipe(standardOutput());
    for (const { destination, path } of sources) {
      const from = sites.hold(siteWith(flags, destination)).fs;
      await from.connect(signal);
      for (const source of (await expand(from, path)).paths) {
        const job = await runJob(
          [from, to],
          { ...common, sources: [source], target: to.path },
          pool,
          shown,
          signal,
          {},
        );
        if (statusOf([job]) !== 0) return 1;
      }
    }
    return 0;
  });
}

function putFromPipe(open: () => Readable, target: Operand, flags: CopyFlags): Promise<number> {
  const common = specOf(flags);
  return withPool(flags, async (pool, signal) => {
    const to = sitesOf(pool, flags).hold(siteWith(flags, target.destination)).fs;
    await to.connect(signal);
    const from = new InputPipe(open(), signal);
    const spec = { ...common, ...specFor(from), target: await to.resolve(argumentBytes(target.path)) };
    const job = await runJob([from, to], spec, pool, flags, signal, {});
    if (flags.json) printJson(outcomeOf([job]));
    return statusOf([job]);
  });
}

async function putToMany(
  sources: Operand[],
  open: (() => Readable) | undefined,
  target: string,
  flags: CopyFlags,
): Promise<number> {
  const common = specOf(flags);
  return (await import('./push-many')).pushToMany(target, flags, async (push, { local }) => {
    if (open) {
      const input = new SharedInput(open(), 'the copy', sources[0]?.path === '-' ? standardInputSize() : 0);
      return push.put((signal) => {
        const stream = input.open().on('error', ignore);
        const from = new InputPipe(stream, signal);
        return { from, spec: { ...common, ...specFor(from) }, close: () => stream.destroy() };
      });
    }
    const paths = (await Promise.all(sources.map(({ path }) => expand(local, path)))).flatMap(
      (found) => found.paths,
    );
    // Check the sources first, so that a typo is reported once and not by every host.
    await Promise.all(paths.map((path) => local.lstat(path)));
    return push.put(() => ({ from: local, spec: { ...common, sources: paths } }));
  });
}

export function get(paths: string[], flags: CopyFlags): Promise<number> {
  if (flags.stdout) return getToStdout(paths.map(remote), flags);
  const target = paths.length > 1 ? (paths.pop() as string) : '.';
  if (target === '-') say('"-" is taken as the name of a file; to write to stdout, use --stdout');
  return copy(paths.map(remote), local(target), flags);
}

export function put(paths: string[], flags: CopyFlags): Promise<number> {
  if (paths.length < 2) throw new UsageError('put takes LOCAL... HOST:PATH');
  const target = paths.pop() as string;
  const open = pipeAmong(paths, flags);
  if (open && /[:/]$/.test(target))
    throw new UsageError('a pipe has no name, so give the file one: HOST:FILE');
  if (isForManyHosts(flags)) return putToMany(paths.map(local), open, target, flags);
  const to = remote(target);
  return open ? putFromPipe(open, to, flags) : copy(paths.map(local), to, flags);
}
