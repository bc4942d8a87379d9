import { constants, createReadStream, fstatSync, openSync, readdirSync, statSync } from 'node:fs';
import { posix } from 'node:path';
import { unescape as unescapeUrl } from 'node:querystring';
import { pipeline } from 'node:stream/promises';
import type { ServerChannel } from 'ssh2';
import { Failure, ignore, reason } from '../../base/errors';
import { readTextFile } from '../../storage/text-file';
import { modeOf } from '../../system/disks';
import type { Jail } from '../jail';
import { fillTemplate } from './template';

const FRONT_PAGE = '/main.gmi';
const GEMINI = { moved: 31, notFound: 51 };

export interface BuiltinCall {
  /** The words after the command's name, as the visitor wrote them. */
  args: string[];
  content: Jail;
  variables: Record<string, string>;
  channel: ServerChannel;
  signal: AbortSignal;
}

/** Resolves to the exit status. A failure is reported to the visitor, with status 1. */
type Builtin = (call: BuiltinCall) => Promise<number>;

/** Opens a file, and returns its size, its mode and a function that sends it. */
function openFile(
  { content, channel, signal }: BuiltinCall,
  path: string,
): { size: number; mode: number; send(): Promise<void> } {
  const real = content.follow(Buffer.from(path));
  if (!statSync(real).isFile()) throw new Failure('it is not a file');
  const fd = openSync(real, constants.O_RDONLY | constants.O_NOFOLLOW);
  const { size, mode } = fstatSync(fd);
  const stream = createReadStream('', { fd, signal, end: Math.max(0, size - 1) }).on('error', ignore);
  return { size, mode: modeOf({ mode }), send: () => pipeline(stream, channel, { end: false, signal }) };
}

async function tpl(call: BuiltinCall, path = call.args.at(-1) ?? FRONT_PAGE): Promise<number> {
  const real = call.content.follow(Buffer.from(path));
  if (!statSync(real).isFile()) throw new Failure('it is not a file');
  call.channel.write(fillTemplate(readTextFile(real.toString())?.text ?? '', call.variables));
  return 0;
}

async function cat(call: BuiltinCall): Promise<number> {
  for (const path of call.args) await openFile(call, path).send();
  return 0;
}

async function ls(call: BuiltinCall): Promise<number> {
  const [path = '/'] = call.args;
  const real = call.content.follow(Buffer.from(path));
  const names = statSync(real).isDirectory()
    ? readdirSync(real).filter((name) => !name.startsWith('.'))
    : [path];
  call.channel.write(
    names
      .sort()
      .map((name) => `${name}\n`)
      .join(''),
  );
  return 0;
}

async function gemini(call: BuiltinCall): Promise<number> {
  const { content, channel } = call;
  const written = (call.args.at(-1) ?? '/').replace(/\?.*/, '');
  const kindOf = (path: string): 'folder' | 'file' | undefined => {
    try {
      const stats = statSync(content.follow(Buffer.from(path)));
      if (stats.isDirectory()) return 'folder';
      return stats.isFile() ? 'file' : undefined;
    } catch {
      return undefined;
    }
  };
  const asked = posix.join('/', unescapeUrl(written));
  if (kindOf(asked) === 'folder' && !asked.endsWith('/')) {
    channel.stderr.write(`${posix.basename(written)}/\n`);
    return GEMINI.moved;
  }
  const path = [asked, `${asked}index.gmi`, `${asked}main.gmi`]
    .slice(0, asked.endsWith('/') ? 3 : 1)
    .find((each) => kindOf(each) === 'file');
  channel.stderr.write(path ? `${posix.extname(path) || '.txt'}\n` : 'Not found\n');
  if (!path) return GEMINI.notFound;
  return path === FRONT_PAGE
    ? tpl(call, path)
    : openFile(call, path)
        .send()
        .then(() => 0);
}

/** `scp -f`: each step waits for a zero byte from the receiver. */
async function scp(call: BuiltinCall): Promise<number> {
  const { channel, args } = call;
  const [, path = ''] = args;
  const chunks = channel.iterator({ destroyOnReturn: false });
  let unread: number[] = [];
  const acknowledged = async (): Promise<void> => {
    if (unread.length === 0) unread = [...((await chunks.next()).value?.subarray(0, 3) ?? [])];
    if (unread.shift() !== 0) throw new Failure('the receiver gave up');
  };
  await acknowledged();
  let file: ReturnType<typeof openFile>;
  try {
    file = openFile(call, path);
  } catch (error) {
    channel.write(`\x01scp: ${path.replaceAll('\n', ' ')}: ${reason(error)}\n`);
    return 1;
  }
  channel.write(
    `C${(file.mode & 0o7777).toString(8).padStart(4, '0')} ${file.size} ${posix.basename(path).replaceAll('\n', ' ')}\n`,
  );
  await acknowledged();
  await file.send();
  channel.write(Buffer.of(0));
  await acknowledged();
  return 0;
}

/**
 * Built-in replacements for system programs. Each is used only if the line in the capsule's `commands` file
 * is exactly its key here. Any other line, such as `ls -l <path>`, runs the real program.
 */
const STAND_INS = new Map<string, Builtin>([
  ['cat <path>', cat],
  ['ls <path>', ls],
  ['scp -f <path>', scp],
]);
const OWN = new Map<string, Builtin>(Object.entries({ tpl, gemini }));

export function builtinFor(template: string[]): Builtin | undefined {
  return OWN.get(template[0] ?? '') ?? STAND_INS.get(template.join(' '));
}
