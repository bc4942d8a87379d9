import { closeSync } from 'node:fs';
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
import { discardTypedAhead, openTerminal, suspendJob } from '../../system/console';
import { say, withoutStatus } from './output';

function tell({ kind, host, text }: Notice): void {
  for (const line of printableLines(text))
    say(kind === 'warning' ? `sshdeck: warning: ${host}: ${line}` : line);
}

async function askOnTerminal(question: Question, signal: AbortSignal): Promise<string> {
  const { kind, details, prompt } = question;
  signal.throwIfAborted();
  const input = new ReadStream(openTerminal('input'));
  const terminal = new WriteStream(openTerminal('output'));
  // Keys that were typed before the prompt must not be taken as its answer.
  await discardTypedAhead(input);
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
  reader.on('SIGTSTP', () => {
    reader.write('', { ctrl: true, name: 'u' });
    input.setRawMode(false);
    suspendJob();
    void discardTypedAhead(input);
    if (kind === 'secret') terminal.write(text);
    else reader.prompt();
  });
  const answered = new Promise<string>((resolve, reject) => {
    reader.on('close', () => reject(new Cancelled()));
    reader.on('SIGINT', () => {
      reader.close();
      // In raw mode the terminal sends no SIGINT, so raise it here. Ctrl-C is meant for the whole command,
      // with all of its hosts.
      process.emit('SIGINT', 'SIGINT');
    });
    reader.question(text, resolve);
  });
  try {
    const answer = await abortable(answered, signal);
    if (kind !== 'confirm') return answer;
    const word = yesOrNo(question, answer);
    if (word === 'no' && question.fingerprint && answer.includes(':'))
      terminal.write('That is not the fingerprint above.\n');
    return word;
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
    closeSync(openTerminal('input'));
  } catch {
    return batchPrompter(tell);
  }
  const lock = new Semaphore(1);
  return {
    interactive: true,
    tell,
    ask: (question, signal) => lock.run(() => withoutStatus(() => askOnTerminal(question, signal))),
  };
}
