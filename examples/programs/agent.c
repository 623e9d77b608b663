/* An agent in C, which does what agent.py does. Build it with: cc -O2 -o agent agent.c
 *
 * It searches each line for the few keys that it needs. A real program would use a JSON library, since
 * this one is misled by a neighbour whose name holds a brace.
 */
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_DIMENSION = 64, MAX_NEIGHBOURS = 256 };

static void fail(const char *cause) {
    fprintf(stderr, "%s\n", cause);
    exit(1);
}

/* The text after the first `key`. */
static char *after(char *text, const char *key) {
    char *found = strstr(text, key);
    if (!found) fail("a key is missing");
    return found + strlen(key);
}

/* Read the list that begins at `text`, and return its length. */
static int read_vector(char *text, double *vector) {
    int count = 0;
    while (*text != ']') {
        if (count == MAX_DIMENSION) fail("too many coordinates");
        char *number = text + 1;
        vector[count++] = strtod(number, &text);
        if (text == number) fail("a number is not finite");
    }
    return count;
}

static int compare(const void *a, const void *b) {
    double left = *(const double *)a, right = *(const double *)b;
    return (left > right) - (left < right);
}

/* Read a row for each neighbour, and return their number. A null stays as NULL. */
static int find_rows(char **text, char **rows) {
    int count = 0;
    while (**text != '}') {
        if (count == MAX_NEIGHBOURS) fail("too many neighbours");
        char *value = after(*text, "\": ");
        rows[count++] = *value == 'n' ? NULL : after(value, "\"x\": ");
        *text = after(value, *value == 'n' ? "null" : "}");
    }
    return count;
}

static int update(char *line, int beta, double *x) {
    static double heard[MAX_NEIGHBOURS][MAX_DIMENSION];
    double gradient[MAX_DIMENSION], column[MAX_NEIGHBOURS];
    char *rows[MAX_NEIGHBOURS];

    double step = strtod(after(line, "\"step\": "), NULL);
    char *rest = after(line, "\"heard\": {");
    int count = find_rows(&rest, rows);
    int dimension = read_vector(after(rest, "\"x\": "), x);
    read_vector(after(rest, "\"gradient\": "), gradient);
    for (int row = 0; row < count; row++) {
        /* Its own state stands in for a value that did not come. */
        if (rows[row]) read_vector(rows[row], heard[row]);
        else memcpy(heard[row], x, sizeof heard[row]);
    }
    for (int i = 0; i < dimension; i++) {
        for (int row = 0; row < count; row++) column[row] = heard[row][i];
        qsort(column, count, sizeof *column, compare);
        double sum = 0;
        int kept = 0;
        for (int row = beta; row < count - beta; row++, kept++) sum += column[row];
        x[i] = (x[i] + sum) / (1 + kept) - step * gradient[i];
    }
    return dimension;
}

int main(void) {
    char *line = NULL;
    size_t size = 0;
    int beta = 0, dimension;
    double x[MAX_DIMENSION];

    while (getline(&line, &size, stdin) > 0) {
        if (strstr(line, "\"type\": \"start\"")) {
            beta = atoi(after(line, "\"beta\": "));
            dimension = read_vector(after(line, "\"x\": "), x);
        } else {
            dimension = update(line, beta, x);
        }
        /* Seventeen digits give back the very same double. */
        for (int i = 0; i < dimension; i++) printf("%s%.17g", i ? ", " : "{\"x\": [", x[i]);
        printf("]}\n");
        fflush(stdout);
    }
    free(line);
    return 0;
}
