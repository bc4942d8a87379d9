// tmux 3.4 puts a backslash before a dollar sign in all that it prints, and no other version does. So none is printed.

/** A format that gives a variable's text in a form that `unescapeText` reads. */
export const escapedText = (variable: string): string => `#{s/=/=E/;s/[$]/=D/:${variable}}`;

export const unescapeText = (text: string): string => text.replaceAll('=D', '$').replaceAll('=E', '=');
