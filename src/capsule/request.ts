import type { Readable } from 'node:stream';
import { abortable, Canceller, onAbort } from '../base/async';
import { Failure, ignore } from '../base/errors';
import { shellQuote } from '../base/text';
import type { Channel } from '../ssh/channels/channel';
import type { Connection } from '../ssh/connection';
import { type Address, isDownload } from './address';
import { ScpReceiver } from './scp';

const MAX_PAGE_BYTES = 8 * 1024 * 1024;
const MAX_STDERR_BYTES = 64 * 1024;
const SILENCE_SECONDS = 30;

export type ChunkWriter = (chunk: Buffer) => Promise<unknown>;

export interface CapsuleResponse {
  address: Address;
  status: number;
  /** Empty if the content was too large for a page and went to `overflow`. */
  body: Buffer;
  overflowed: boolean;
  stderr: string;
}

export interface RequestHooks {
  signal: AbortSignal;
  /**
   * Content is buffered until the exit status is known. If it grows too large for a page, this is called for
   * somewhere to write it.
   */
  overflow(address: Address): Promise<ChunkWriter>;
  onProgress?(bytes: number, total: number | undefined): void;
}

const silent = (): Error => new Failure(`it said nothing for ${SILENCE_SECONDS} seconds`);

/** Fails if `work` takes too long. Any output on `stderr` starts the wait again. */
function withSilenceTimeout<T>(work: Promise<T>, stderr?: Readable): Promise<T> {
  const waiting = new Canceller();
  const timer = setTimeout(() => waiting.abort(silent()), SILENCE_SECONDS * 1000);
  const restart = (): void => void timer.refresh();
  stderr?.on('data', restart);
  return abortable(work, waiting.signal).finally(() => {
    clearTimeout(timer);
    stderr?.off('data', restart);
  });
}

/** Like ssh, joins the words unquoted for the server to split. Only the path of an scp download is quoted. */
function commandLine(address: Address): string {
  const quote = (word: string): string => (/^[\w/.+,:@%=-]+$/.test(word) ? word : shellQuote(word));
  return (isDownload(address) ? address.command.map(quote) : address.command).join(' ');
}

export function openRequest(connection: Connection, address: Address, signal: AbortSignal): Promise<Channel> {
  const opening = address.command.length > 0 ? connection.exec(commandLine(address)) : connection.shell();
  return abortable(withSilenceTimeout(opening), signal).catch((error: unknown) => {
    opening.then((channel) => channel.destroy(), ignore);
    throw error;
  });
}

/** Sends a request's parameters, and reads its answer. */
export async function readAnswer(
  channel: Channel,
  address: Address,
  hooks: RequestHooks,
): Promise<CapsuleResponse> {
  const stopListening = onAbort(hooks.signal, (cause) => channel.destroy(cause as Error));
  const scp = isDownload(address) ? new ScpReceiver(channel) : undefined;
  if (!scp) channel.end(address.parameters.map(([name, value]) => `${name} ${value}\n`).join(''));
  let stderr: Buffer = Buffer.alloc(0);
  channel.stderr.on('data', (chunk: Buffer) => {
    stderr = Buffer.concat([stderr, chunk]);
    if (stderr.length > MAX_STDERR_BYTES)
      channel.destroy(new Failure(`it wrote more than ${MAX_STDERR_BYTES / 1024} KiB to stderr`));
  });
  channel.window.growWithUse();
  const held: Buffer[] = [];
  let write: ChunkWriter | undefined;
  let length = 0;
  try {
    const chunks = channel.iterator({ destroyOnReturn: false });
    const readChunk = () => withSilenceTimeout(chunks.next(), channel.stderr);
    for (let next = await readChunk(); !next.done; next = await readChunk()) {
      const chunk = scp ? scp.push(next.value) : (next.value as Buffer);
      length += chunk.length;
      held.push(chunk);
      hooks.onProgress?.(length, scp?.size);
      if (length > MAX_PAGE_BYTES) write ??= await hooks.overflow(address);
      if (write) await write(Buffer.concat(held.splice(0)));
    }
    const { code = 255 } = await withSilenceTimeout(channel.exit, channel.stderr);
    const refusal = scp?.finish(code) ?? '';
    return {
      address,
      status: refusal ? code || 1 : code,
      body: Buffer.concat(held),
      overflowed: write !== undefined,
      stderr: stderr.toString() + refusal,
    };
  } finally {
    stopListening();
    channel.destroy();
  }
}
