export interface Finding {
  /** Only a problem fails the command. */
  level: 'ok' | 'warning' | 'problem';
  message: string;
  fix?: string;
}

export const ok = (message: string): Finding => ({ level: 'ok', message });
export const warning = (message: string, fix: string): Finding => ({ level: 'warning', message, fix });
export const problem = (message: string, fix: string): Finding => ({ level: 'problem', message, fix });

export const RESTORE = 'run "helm upgrade" with your values again, or wait for the operator if you use it';
