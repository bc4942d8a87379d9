import type { Readable } from 'node:stream';

const MAX_LINE_LENGTH = 8192;
/** A line that stays unfinished for this long is a prompt, and is shown as it is. */
const PROMPT_MILLISECONDS = 100;

/** Calls `onText` with whole lines as they arrive, and with an unfinished line once the stream pauses. */
export function relayText(stream: Readable, onText: (text: string) => void): void {
  let pending = '';
  let timer: NodeJS.Timeout | undefined;
  const flush = (end = pending.length): void => {
    const text = pending.slice(0, end);
    pending = pending.slice(end);
    if (text.trim()) onText(text);
  };
  stream.setEncoding('utf8').on('data', (text: string) => {
    clearTimeout(timer);
    pending += text;
    flush(pending.length > MAX_LINE_LENGTH ? pending.length : pending.lastIndexOf('\n') + 1);
    if (pending) timer = setTimeout(flush, PROMPT_MILLISECONDS).unref();
  });
  stream.on('end', () => flush());
}
