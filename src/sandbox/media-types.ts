export const FORM = 'application/x-www-form-urlencoded';
export const JSON_TYPE = 'application/json';
