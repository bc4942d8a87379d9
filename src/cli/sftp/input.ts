// Reads sftp commands from a batch file, a pipe or an interactive prompt.
import { createInterface } from 'node:readline';
import { fromKey, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { printable } from '../../base/text';
import { completePath } from '../../files/glob';
import { decodeText, readTextFile, splitLines, type TextFile } from '../../storage/text-file';
import { COMMAND_NAMES, commandNamed, operandsOf } from './commands';
import type { SftpShell } from './session';
import { escapeWord, MAX_LINE_LENGTH, parseLine, splitWords, unescapeWord } from './words';

const HISTORY_LINES = 500;

const toBytes = (text: string): string => pathKey(Buffer.from(text));

function linesOf({ text, bytes }: TextFile): string[] {
  return splitLines(bytes ? pathKey(bytes) : toBytes(text)).map((line) => line.replace(/\n$/, ''));
}

export function batchLines(path: string): string[] {
  const file = readTextFile(path);
  if (!file) throw new Failure(`read ${path}: no such file`);
  return linesOf(file);
}

/** Yields each line as soon as it is complete, since the writer may be waiting for its result. */
export async function* pipedLines(): AsyncIterable<string> {
  let pending = '';
  for await (const chunk of process.stdin) {
    pending += pathKey(chunk);
    // UTF-16 cannot be split at a byte that looks like a line feed, so such input is read to its end first.
    const end = pending.slice(0, 4).includes('\0') ? 0 : pending.lastIndexOf('\n') + 1;
    if (Math.max(pending.length - end, pending.indexOf('\n')) > MAX_LINE_LENGTH)
      throw new Failure(`read the commands: a line is longer than ${MAX_LINE_LENGTH} bytes`);
    yield* linesOf(decodeText(fromKey(pending.slice(0, end))));
    pending = pending.slice(end);
  }
  yield* linesOf(decodeText(fromKey(pending)));
}

/** A readline completer: resolves to the completions of the line's last word, and that word as typed. */
async function completeLine(shell: SftpShell, line: string): Promise<[string[], string]> {
  const { command } = parseLine(toBytes(line));
  const { words, lastStart, openQuote } = splitWords(command, true);
  const typed = fromKey(command.slice(lastStart)).toString();
  const last = typed === '' ? '' : fromKey(unescapeWord(words.pop() ?? '')).toString();
  const [name, ...earlier] = words.filter((word) => !word.startsWith('-'));
  if (name === undefined)
    return [COMMAND_NAMES.filter((each) => each.startsWith(last)).map((each) => `${each} `), typed];
  const found = commandNamed(name);
  const operand = name === 'lls' ? 'local-path' : found && operandsOf(found)[earlier.length];
  if (!operand?.includes('path')) return [[], typed];
  const paths = await (operand.includes('local')
    ? completePath(shell.local, last, undefined)
    : completePath(shell.remote, last, shell.folder));
  // readline prints these as they are, so a name with control characters is not offered.
  const endings = paths.filter((path) => printable(path) === path).map((path) => path.slice(last.length));
  const spell = (ending: string): string =>
    openQuote ? ending.replaceAll(openQuote, `\\${openQuote}`) : escapeWord(ending);
  return [
    endings.map((ending) => typed + spell(ending) + (ending.endsWith('/') ? '' : `${openQuote} `)),
    typed,
  ];
}

/**
 * readline is open only while the prompt is shown, so that commands and login prompts have the terminal to
 * themselves.
 */
export async function* promptedLines(shell: SftpShell): AsyncIterable<string> {
  const history: string[] = [];
  const typedAhead: string[] = [];
  for (let unfinished = ''; ; ) {
    const completer = (line: string, done: (error: null, result: [string[], string]) => void): void => {
      completeLine(shell, line).then(
        (result) => done(null, result),
        () => done(null, [[], line]),
      );
    };
    const reader = createInterface({
      input: process.stdin,
      output: process.stdout,
      prompt: 'sftp> ',
      history,
      historySize: HISTORY_LINES,
      completer,
    });
    reader
      .on('SIGINT', () => reader.write(null, { ctrl: true, name: 'u' }))
      .on('line', (line) => typedAhead.push(line));
    reader.prompt();
    reader.write(unfinished);
    await new Promise((resolve) => reader.once('line', resolve).once('close', resolve));
    unfinished = reader.line;
    reader.close();
    if (typedAhead.length === 0) {
      process.stdout.write('\n');
      return;
    }
    yield* typedAhead.splice(0).map(toBytes);
  }
}
