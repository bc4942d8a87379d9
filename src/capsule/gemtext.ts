import { isForeignCommand, looksLikeCommand, MAX_PARAMETERS } from './address';

export type GemLine =
  | { kind: 'text' | 'item' | 'quote' | 'preformatted'; text: string }
  | { kind: 'heading'; text: string; level: number }
  /** The target is as the page wrote it. It is parsed only when it is followed. */
  | { kind: 'link'; text: string; target: string };

/** Capsules often show a command by itself, for pasting into a shell. That is a link too. */
const BARE_COMMAND = /^\s*(?:ssh|scp) (?:-\w ?\d* )*(?:capsule@|\$\(capsule )/;

export function parseGemtext(page: string): GemLine[] {
  const lines = page.replace(/\r?\n$/, '').split(/\r?\n/);
  const parsed: GemLine[] = [];
  let isPreformatted = false;
  for (let at = 0; at < lines.length; at++) {
    const line = lines[at] as string;
    const link = isPreformatted || !line.startsWith('=>') ? '' : line.slice(2).trim();
    const command = looksLikeCommand(link) ? link : BARE_COMMAND.test(line) ? line.trim() : undefined;
    if (line.startsWith('```')) {
      isPreformatted = !isPreformatted;
    } else if (command) {
      const delimiter = command.match(/<<[ \t]*['"]?(\w+)/)?.[1];
      const body = delimiter ? lines.slice(at + 1, at + 2 + MAX_PARAMETERS) : [];
      const length = body.findIndex((text) => text.split(/[ \t#]/, 1)[0] === delimiter) + 1;
      parsed.push({ kind: 'link', text: command, target: [command, ...body.slice(0, length)].join('\n') });
      at += length;
    } else if (isForeignCommand(link)) {
      parsed.push({ kind: 'link', text: link, target: link });
    } else if (link) {
      const [target = ''] = link.split(/\s/, 1);
      parsed.push({ kind: 'link', text: link.slice(target.length).trim() || target, target });
    } else {
      parsed.push(isPreformatted ? { kind: 'preformatted', text: line } : parseText(line));
    }
  }
  return parsed;
}

function parseText(line: string): GemLine {
  const level = line.match(/^#{1,3}/)?.[0].length;
  if (level) return { kind: 'heading', level, text: line.slice(level).trim() };
  if (line.startsWith('* ')) return { kind: 'item', text: line.slice(2).trim() };
  return line.startsWith('>') ? { kind: 'quote', text: line.slice(1).trim() } : { kind: 'text', text: line };
}
