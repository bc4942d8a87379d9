import { deferred } from '../../base/async';
import { ignore, reason } from '../../base/errors';
import { commonStart, printableLines } from '../../base/text';
import type { DialogBody } from '../model';
import type { InputEvent } from '../screen/events';
import { clamp } from '../widgets/cursor';
import { column, dim, filling, type Hint, type Row, styled } from '../widgets/line';
import { TextField } from '../widgets/text-field';
import { Dialog } from './dialog';

/** The rows reserved for a remark: a blank one, and the remark's first lines. */
const REMARK_ROWS = 3;

export interface Field<Name extends string = string> {
  name: Name;
  label: string;
  value?: string;
  /** Shown while the field is empty. */
  example?: string;
  secret?: boolean;
  /** A fixed set, changed with the arrows or the space bar. The first is the default. */
  choices?: readonly string[];
  /** Earlier answers, newest first, for the up and down arrows. */
  history?: readonly string[];
  /** The completions of the text, for the Tab key. */
  complete?(text: string): Promise<string[]>;
}

export type Values<Name extends string> = Record<Name, string>;

export interface FormOptions<Name extends string> {
  /** May be a function, if the fields depend on the values so far. */
  fields: Field<Name>[] | ((values: Partial<Values<Name>>) => Field<Name>[]);
  intro?: string[];
  verb?: string;
  /** If this throws, the form stays open with the message, and nothing that was typed is lost. */
  submit?(values: Values<Name>): unknown;
}

export class Form<Name extends string> extends Dialog<Values<Name>> {
  private readonly inputs = new Map<Name, TextField>();
  private focus = 0;
  /** How far back in the field's history its text is, and what had been typed before recalling. */
  private recalled = { back: 0, typed: '' };
  private remark: { text: string; isError: boolean } | undefined;

  constructor(
    title: string,
    private readonly options: FormOptions<Name>,
  ) {
    super(title);
  }

  override get keys(): Hint[] {
    const { complete, choices, history } = this.fields[this.focus] ?? {};
    const keys: Hint[] = [['enter', this.options.verb ?? 'ok']];
    if (complete || this.fields.length > 1) keys.push(['tab', complete ? 'complete' : 'next']);
    if (choices) keys.push(['←→', 'choose']);
    if (history?.length) keys.push(['↑↓', 'history']);
    return [...keys, ['esc', 'cancel']];
  }

  override get body(): DialogBody {
    const { width, height } = this.room;
    const { fields, remark, focus } = this;
    const labelWidth = Math.min(
      width >> 1,
      Math.max(0, ...fields.map(({ label }) => (label ? label.length + 2 : 0))),
    );
    const rows = fields.map((field, index): Row => {
      const isFocused = index === focus;
      const input = this.inputFor(field);
      const label = column([styled(isFocused ? 'title' : undefined, field.label)], labelWidth);
      if (field.choices) {
        const choice = [styled(isFocused ? 'selected' : undefined, `‹ ${input.value} ›`)];
        return [label, { line: choice, isCaret: isFocused }];
      }
      const example = input.value || input.hasRefused ? [] : [filling([dim(field.example ?? '')])];
      return [label, ...input.row(isFocused), ...example];
    });
    const room = Math.max(1, height - (remark ? REMARK_ROWS : 0));
    const first = clamp(focus - room + 1, 0, rows.length - room);
    return {
      intro: (this.options.intro ?? []).flatMap((text) => printableLines(text)).map((text) => [text]),
      rows: rows.slice(first, first + room),
      remark: remark && [styled(remark.isError ? 'bad' : 'dim', remark.text)],
    };
  }

  override handle(event: InputEvent): void {
    const { fields } = this;
    const field = fields[this.focus];
    const key = event.type === 'key' ? event.name : '';
    if (this.working) return;
    if (key === 'enter') {
      void this.submit();
      return;
    }
    if (!field) return;
    const input = this.inputFor(field);
    const step = { tab: 1, down: 1, 'shift+tab': -1, up: -1 }[key];
    if (key === 'tab' && field.complete) {
      // If completion fails, the text just stays as it is.
      field.complete(input.value).then(this.completing(input), ignore);
    } else if (field.history && (key === 'up' || key === 'down')) {
      this.recall(input, field.history, key === 'up' ? 1 : -1);
    } else if (step) {
      this.focus = (this.focus + step + fields.length) % fields.length;
    } else if (field.choices) {
      const by = { left: -1, right: 1, space: 1 }[key] ?? 0;
      input.value = field.choices.at((field.choices.indexOf(input.value) + by) % field.choices.length) ?? '';
    } else {
      input.handle(event);
    }
  }

  private get fields(): Field<Name>[] {
    const { fields } = this.options;
    return Array.isArray(fields)
      ? fields
      : fields(
          Object.fromEntries([...this.inputs].map(([name, { value }]) => [name, value])) as Partial<
            Values<Name>
          >,
        );
  }

  private inputFor({ name, value, choices, secret }: Field<Name>): TextField {
    const input = this.inputs.get(name) ?? new TextField(value ?? choices?.[0], secret);
    this.inputs.set(name, input);
    return input;
  }

  private recall(input: TextField, history: readonly string[], by: number): void {
    const typed = this.recalled.back === 0 ? input.value : this.recalled.typed;
    const back = clamp(this.recalled.back + by, 0, history.length);
    this.recalled = { back, typed };
    input.value = history[back - 1] ?? typed;
  }

  private completing(input: TextField): (found: string[]) => void {
    const typed = input.value;
    return (found) => {
      if (input.value !== typed) return;
      if (found.length > 0) input.value = commonStart(found);
      const names = found.slice(0, 50).map((path) => path.replace(/^.*\/(?=.)/, ''));
      this.remark =
        found.length === 1
          ? undefined
          : { text: names.join('  ') || 'Nothing starts like that.', isError: false };
      this.redraw();
    };
  }

  private async submit(): Promise<void> {
    const values = Object.fromEntries(
      this.fields.map((field) => [field.name, this.inputFor(field).value]),
    ) as Values<Name>;
    const done = deferred<boolean>();
    this.working = done.promise;
    try {
      const work = this.options.submit?.(values);
      // Await only a real promise. Otherwise the form must close before the next key, which may be meant for
      // the pane behind it.
      if (work instanceof Promise) await work;
      this.close(values);
    } catch (error) {
      this.remark = { text: reason(error), isError: true };
      this.redraw();
    } finally {
      this.working = undefined;
      // Wait a tick, which is how long the dialog takes to leave the stack.
      setImmediate(() => done.resolve(!this.isOpen));
    }
  }
}

/** A form of one field. */
export function prompt(
  title: string,
  field: Omit<Field, 'name'>,
  submit: (text: string) => unknown,
  intro?: string[],
): Form<'text'> {
  return new Form(title, { fields: [{ ...field, name: 'text' }], intro, submit: ({ text }) => submit(text) });
}
