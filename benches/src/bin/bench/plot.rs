//! Curves on logarithmic axes, as SVG.

/// Sizes and seconds.
pub type Points = Vec<[f64; 2]>;

pub struct Panel {
    pub title: &'static str,
    pub engine: Points,
    pub reference: Points,
}

const WIDTH: usize = 260;

fn x(size: f64) -> f64 {
    50.0 + (size.log10() - 0.7) * 46.0
}

fn y(seconds: f64) -> f64 {
    210.0 - (seconds.log10() + 3.0) * 38.0
}

fn label(x: f64, y: f64, anchor: &str, colour: &str, text: &str) -> String {
    format!(r#"<text x="{x:.0}" y="{y:.0}" text-anchor="{anchor}" fill="{colour}">{text}</text>"#)
}

fn line(points: &[[f64; 2]], colour: &str) -> String {
    let points: Vec<String> =
        points.iter().map(|&[size, seconds]| format!("{:.1},{:.1}", x(size), y(seconds))).collect();
    format!(r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="1.5"/>"#, points.join(" "))
}

fn panel(Panel { title, engine, reference }: &Panel) -> String {
    let mut parts = vec![label(150.0, 16.0, "middle", "#000", title), label(150.0, 246.0, "middle", "#555", "size")];
    for (seconds, text) in [(1e-3, "1 ms"), (1e-2, "10 ms"), (0.1, "0.1 s"), (1.0, "1 s"), (10.0, "10 s")] {
        parts.extend([
            line(&[[5.0, seconds], [1e5, seconds]], "#e4e4e4"),
            label(45.0, y(seconds) + 4.0, "end", "#555", text),
        ]);
    }
    for (size, text) in [(10.0, "10"), (100.0, "100"), (1e3, "1k"), (1e4, "10k")] {
        parts.extend([line(&[[size, 1e-3], [size, 10.0]], "#e4e4e4"), label(x(size), 228.0, "middle", "#555", text)]);
    }
    for (points, colour, name, at) in [(reference, "#c2571a", "reference", 100.0), (engine, "#1a5fb4", "Lamvee", 200.0)]
    {
        parts.extend([line(points, colour), label(at, 36.0, "middle", colour, name)]);
    }
    parts.join("\n")
}

pub fn svg(panels: &[Panel]) -> String {
    let placed =
        |(at, own): (usize, &Panel)| format!("<g transform=\"translate({})\">\n{}\n</g>\n", at * WIDTH, panel(own));
    let size = format!(r#"width="{}" height="255""#, panels.len() * WIDTH);
    let content: String = panels.iter().enumerate().map(placed).collect();
    let start = format!(r#"<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">"#);
    format!("{start}\n<rect {size} fill=\"#fff\"/>\n{content}</svg>\n")
}
