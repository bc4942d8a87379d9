// The `Task` that runs one command on each of many hosts.

import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { abortable, onAbort } from '../base/async';
import { Failure, ignore } from '../base/errors';
import { isContinuationByte } from '../base/text';
import { type Channel, statusOfExit } from '../ssh/channels/channel';
import { addError, type HostContext, type HostRun, type Task } from './fan-out';
import type { SharedInput } from './shared-input';

export const MAX_OUTPUT_BYTES = 16 * 1024 * 1024;
/** For all the hosts together. */
const MAX_TOTAL_BYTES = 256 * 1024 * 1024;
/** A longer line is passed on in pieces. */
const MAX_LINE_BYTES = 64 * 1024;
/** How long to wait for a host that has stopped answering before giving up on it. */
const SILENCE_SECONDS = 60;

export type StreamName = 'stdout' | 'stderr';

export interface CommandOptions {
  input?: SharedInput;
  /** Starts the command in another way, such as under sudo. */
  start?(context: HostContext, command: string): Promise<Channel>;
  /**
   * If given, output is streamed here as whole lines and not stored. Reading pauses until the promise
   * resolves.
   */
  onLines?(run: HostRun, stream: StreamName, lines: Buffer): Promise<void>;
  silenceSeconds?: number;
}

/**
 * Where the next block of whole lines ends, or 0 if it is not complete yet. A long line is cut between
 * characters.
 */
function endOfBlock(bytes: Buffer): number {
  const afterLine = bytes.lastIndexOf('\n', MAX_LINE_BYTES) + 1;
  if (afterLine > 0 || bytes.length <= MAX_LINE_BYTES) return afterLine;
  let end = MAX_LINE_BYTES;
  // A UTF-8 character has at most three continuation bytes.
  while (end > MAX_LINE_BYTES - 3 && isContinuationByte(bytes[end])) end--;
  return end;
}

export async function* wholeLines(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  try {
    for await (const chunk of chunks) {
      rest = Buffer.concat([rest, chunk]);
      for (let end = endOfBlock(rest); end > 0; end = endOfBlock(rest)) {
        const block = rest.subarray(0, end);
        rest = rest.subarray(end);
        yield block;
      }
    }
  } finally {
    // Flush an unfinished line even after an error, since it may say why the connection was lost.
    if (rest.length > 0) yield rest;
  }
}

export class CommandTask implements Task {
  readonly name = 'the command';
  private totalBytes = 0;

  constructor(
    private readonly command: string,
    private readonly options: CommandOptions = {},
  ) {}

  async runOn(context: HostContext): Promise<number> {
    const input = this.options.input?.open().on('error', ignore);
    return this.execute(context, input).finally(() => input?.destroy());
  }

  private async execute(context: HostContext, input: Readable | undefined): Promise<number> {
    const { command, options } = this;
    const { connection, signal } = context;
    const channel = await abortable(options.start?.(context, command) ?? connection.exec(command), signal);
    channel.window.growWithUse();
    this.watchForSilence(channel, context);
    if (input) {
      finished(input).catch((error: Error) => channel.destroy(error));
      input.pipe(channel);
    } else {
      channel.end();
    }
    const ending = Promise.all([
      channel.exit,
      this.take(channel, 'stdout', context),
      this.take(channel.stderr, 'stderr', context),
    ]);
    const [exit] = await ending.finally(onAbort(signal, (cause) => channel.destroy(cause as Error)));
    return statusOfExit(exit);
  }

  /**
   * Gives up on a host that stays silent, so that it does not hold up the results. With `onLines` there is no
   * timeout, since the other hosts' output is then shown as it arrives.
   */
  private watchForSilence(channel: Channel, { setSilent }: HostContext): void {
    const { onLines, silenceSeconds = SILENCE_SECONDS } = this.options;
    const giveUp = (): unknown =>
      channel.destroy(new Failure('the server stopped answering; the command may still be running there'));
    let timer: NodeJS.Timeout | undefined;
    channel.once('close', () => clearTimeout(timer));
    channel.on('silence', (isSilent: boolean) => {
      setSilent(isSilent);
      clearTimeout(timer);
      if (isSilent && !onLines) timer = setTimeout(giveUp, silenceSeconds * 1000);
    });
  }

  private async take(stream: Readable, name: StreamName, context: HostContext): Promise<void> {
    const { onLines } = this.options;
    if (!onLines) return this.keep(stream, name, context);
    for await (const lines of wholeLines(stream.iterator({ destroyOnReturn: false })))
      await onLines(context.run, name, lines);
  }

  /**
   * Stores output up to the limits. A command that prints too much keeps running, since stopping it halfway
   * could do harm.
   */
  private keep(stream: Readable, name: StreamName, { run, changed }: HostContext): Promise<void> {
    let length = 0;
    let excess: string | undefined;
    stream.on('data', (chunk: Buffer) => {
      if (excess) return;
      length += chunk.length;
      if (length > MAX_OUTPUT_BYTES) excess = `it printed over ${MAX_OUTPUT_BYTES / 2 ** 20} MiB`;
      else if (this.totalBytes + chunk.length > MAX_TOTAL_BYTES)
        excess = `the hosts together printed over ${MAX_TOTAL_BYTES / 2 ** 20} MiB`;
      if (excess) return addError(run, `${excess}, and the rest is left out`);
      this.totalBytes += chunk.length;
      run[name].push(Buffer.from(chunk));
      changed();
    });
    return finished(stream.resume(), { writable: false });
  }
}
