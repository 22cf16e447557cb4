-- PostgreSQL has this only in an extension, which a server may lack.
CREATE FUNCTION levenshtein(a text, b text) RETURNS integer LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    above integer[] := array(SELECT generate_series(0, length(b)));
    costs integer[];
BEGIN
    FOR i IN 1..length(a) LOOP
        costs := ARRAY[i];
        FOR j IN 1..length(b) LOOP
            costs := costs || least(
                above[j + 1] + 1, costs[j] + 1, above[j] + (substr(a, i, 1) <> substr(b, j, 1))::int
            );
        END LOOP;
        above := costs;
    END LOOP;
    RETURN above[length(b) + 1];
END $$;
