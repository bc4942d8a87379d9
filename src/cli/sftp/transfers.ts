import { fromKey, joinPath, nameOf, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { FileError, type FileSystem, unlessRefused } from '../../files/file-system';
import { expandGlob } from '../../files/glob';
import { Job, type JobSpec } from '../../files/job';
import type { Item } from '../../files/transfer/item';
import { treePath } from '../../system/local-paths';
import { pathsFor } from '../../system/paths';
import { printError, say } from '../support/output';
import { showingProgress } from '../support/run-job';
import type { SftpShell } from './session';
import { unescapeWord } from './words';

/** A failure whose causes have already been printed. */
export class AlreadyReported extends Failure {}

interface Ends {
  source: FileSystem;
  target: FileSystem;
  /** Formats a path as sftp would print it, which for a local path is as it was typed. */
  spell(side: 'source' | 'target', path: Buffer): Buffer;
}

async function copyAll(
  shell: SftpShell,
  ends: Ends,
  flags: string,
  spec: Pick<JobSpec, 'sources' | 'target' | 'placing'>,
): Promise<void> {
  const { settings } = shell;
  const isGet = ends.source.isRemote;
  const resumes = flags.includes('a');
  const whole: JobSpec = {
    ...spec,
    recursive: /r/i.test(flags),
    preserve: /p/i.test(flags),
    fsync: flags.includes('f'),
    clash: resumes ? 'resume' : 'overwrite',
    inPlace: true,
    keepWritable: isGet,
    skipLinks: true,
    listed: spec.sources.length > 1,
  };
  for (const from of settings.quiet ? [] : spec.sources) {
    const to = spec.placing === 'inside' ? joinPath(spec.target, nameOf(from)) : spec.target;
    const getVerb = resumes ? 'Resuming ' : 'Fetching ';
    const putVerb = resumes ? 'Resuming upload of ' : 'Uploading ';
    const verb = isGet ? getVerb : putVerb;
    const stats = await ends.source.stat(from).catch(unlessRefused);
    const marked = stats?.kind === 'folder' ? fromKey(pathKey(from).replace(/\/?$/, '/')) : from;
    if (stats) shell.print(verb, ends.spell('source', marked), ' to ', ends.spell('target', to));
  }
  // sftp prints these even when it is quiet.
  const onFolder = ({ from }: Item): void => {
    if (isGet) shell.print('Retrieving ', from);
    else shell.print('Entering ', ends.spell('source', from), spec.sources.includes(from) ? '/' : '');
  };
  const job = new Job(ends.source, ends.target, whole, {
    onNotice: say,
    onFolder,
    stateFolder: pathsFor(process.env).state,
  });
  job.flow.bytesPerSecond = settings.bytesPerSecond;
  job.flow.restrict(settings.requestSize, settings.requests);
  await showingProgress(job.progress, job.run(shell.signal), !settings.showProgress);
  job.failures.forEach(printError);
  if (job.failures.length > 0) throw new AlreadyReported();
  if (settings.showProgress && process.stderr.isTTY) say(job.summary);
}

function asTyped(word: string, path: Buffer): Buffer {
  const prefix = `${pathKey(treePath(process.cwd()))}/`.replace(/^\/\/$/, '/');
  return !/^[/~]/.test(word) && pathKey(path).startsWith(prefix) ? path.subarray(prefix.length) : path;
}

async function placing(fs: FileSystem, target: Buffer, count: number): Promise<'inside' | 'as'> {
  if ((await fs.stat(target).catch(unlessRefused))?.kind === 'folder') return 'inside';
  if (count > 1)
    throw new FileError(
      'copy into',
      fs.describe(target),
      'there are several sources, and it is not a folder',
    );
  return 'as';
}

export async function get(
  shell: SftpShell,
  flags: string,
  from: string,
  to: string | undefined,
): Promise<void> {
  const { remote, local } = shell;
  const [sources, target] = await Promise.all([shell.remoteMatches(from), shell.localPath(to ?? '')]);
  const spell: Ends['spell'] = (side, path) => (side === 'target' ? asTyped(to ?? '', path) : path);
  const spec = { sources, target, placing: await placing(local, target, sources.length) };
  await copyAll(shell, { source: remote, target: local, spell }, flags + shell.settings.transferFlags, spec);
}

export async function put(
  shell: SftpShell,
  given: string,
  from: string,
  to: string | undefined,
): Promise<void> {
  const { remote, local } = shell;
  const flags = given + shell.settings.transferFlags;
  const matches = await expandGlob(local, fromKey(from));
  const sources = matches.length > 0 ? matches : [await local.resolve(fromKey(unescapeWord(from)))];
  const target = shell.remotePath(to ?? '');
  const spec = {
    sources,
    target,
    placing: to === undefined ? 'inside' : await placing(remote, target, sources.length),
  } as const;
  if (flags.includes('a') && sources.length === 1) await checkResumable(shell, sources[0] as Buffer, spec);
  const spell: Ends['spell'] = (side, path) => (side === 'source' ? asTyped(from, path) : path);
  await copyAll(shell, { source: local, target: remote, spell }, flags, spec);
}

/** sftp fails a reput that has nothing to resume, and scripts rely on that to fall back on put. */
async function checkResumable(
  { local, remote }: SftpShell,
  from: Buffer,
  spec: Pick<JobSpec, 'target' | 'placing'>,
): Promise<void> {
  const { kind, size } = await local.stat(from);
  const to = spec.placing === 'inside' ? joinPath(spec.target, nameOf(from)) : spec.target;
  if (kind === 'file' && (await remote.stat(to)).size >= size)
    throw new FileError('resume', remote.describe(to), 'it is as large as its source already');
}

/** Copies a file within the server. The data does not cross the network if the server can copy by itself. */
export async function copyRemotely(shell: SftpShell, from: Buffer, to: Buffer): Promise<void> {
  const { remote } = shell;
  if ((await remote.stat(from)).kind !== 'file')
    throw new FileError('copy', remote.describe(from), 'it is not a regular file');
  const job = new Job(
    remote,
    remote,
    { sources: [from], target: to, placing: 'as', recursive: false, clash: 'overwrite', inPlace: true },
    {},
  );
  await job.run(shell.signal);
  if (job.failures[0]) throw job.failures[0];
}
