import { closeSync, openSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { ReadStream, WriteStream } from 'node:tty';
import { abortable, Semaphore } from '../../base/async';
import { Cancelled } from '../../base/errors';
import { printable, printableLines } from '../../base/text';
import {
  batchPrompter,
  choicesOf,
  type Notice,
  type Prompter,
  type Question,
  yesOrNo,
} from '../../ssh/prompter';
import { say, withoutStatus } from './output';

/** Not stdin and stdout, which may be carrying a command's data. */
const [INPUT, OUTPUT] = process.platform === 'win32' ? ['CONIN$', 'CONOUT$'] : ['/dev/tty', '/dev/tty'];

function tell({ kind, host, text }: Notice): void {
  for (const line of printableLines(text))
    say(kind === 'warning' ? `sshdeck: warning: ${host}: ${line}` : line);
}

async function askOnTerminal(question: Question, signal: AbortSignal): Promise<string> {
  const { kind, details, prompt } = question;
  signal.throwIfAborted();
  const input = new ReadStream(openSync(INPUT, 'r'));
  const terminal = new WriteStream(openSync(OUTPUT, 'w'));
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  // Echo goes off before the prompt appears, so nothing typed in answer to it can show.
  const reader = createInterface({
    input,
    output: kind === 'secret' ? nowhere : terminal,
    terminal: true,
    historySize: 0,
  });
  const text = printable(kind === 'confirm' ? `${prompt} ${choicesOf(question)} ` : prompt);
  terminal.write(
    details
      .flatMap((detail) => printableLines(detail))
      .map((line) => `${line}\n`)
      .join(''),
  );
  if (kind === 'secret') terminal.write(text);
  const answered = new Promise<string>((resolve, reject) => {
    reader.on('close', () => reject(new Cancelled())).on('SIGINT', () => reader.close());
    reader.question(text, resolve);
  });
  try {
    const answer = await abortable(answered, signal);
    return kind === 'confirm' ? yesOrNo(question, answer) : answer;
  } finally {
    reader.close();
    if (kind === 'secret') terminal.write('\n');
    input.destroy();
    terminal.destroy();
  }
}

/** Asks on the controlling terminal. Without one, there is nobody to ask. */
export function terminalPrompter(): Prompter {
  try {
    closeSync(openSync(INPUT, 'r'));
  } catch {
    return batchPrompter(tell);
  }
  const turn = new Semaphore(1);
  return {
    interactive: true,
    tell,
    ask: (question, signal) => turn.run(() => withoutStatus(() => askOnTerminal(question, signal))),
  };
}
